"""Recognising a single oscillator among systems, and a system that cannot settle."""

import numpy as np
import sympy as sp

from ..errors import NoStationaryState, NotApplicable
from ..model.expressions import numeric_function
from ..model.system import System, load_directions
from .linear import linear_form, require_stable


def oscillator_force(system: System) -> sp.Expr | None:
    """The force of x'' + force = load, or None unless the states are x and x' and loads act on x' only."""
    if len(system.states) != 2 or system.drift[0] != system.states[1]:
        return None
    return -system.drift[1] if all(direction[0].is_zero for direction in load_directions(system)) else None


def require_confining(system: System, force: sp.Expr, remedy: str = "") -> None:
    """Refuse an oscillator whose spring gives way, or whose damping does, at large amplitudes."""
    position, velocity = system.states
    far = 10.0 ** np.linspace(20, 30, 41)
    evaluate = numeric_function(force, system.states)
    spring = np.concatenate([evaluate(far, 0), -evaluate(-far, 0)])
    if (spring <= 0).any():
        raise NoStationaryState(
            f"the system has no stationary state: the force {force.subs(velocity, 0)} does not push "
            f"{position} back when it is large, so the response escapes or drifts for ever{remedy}"
        )
    damper = numeric_function(sp.expand_mul(force - force.subs(velocity, -velocity)), system.states)
    if (damper(0, far) <= 0).all() and (damper(far, far) <= 0).all():
        raise NoStationaryState(
            f"the system has no stationary state: nothing takes energy out at large amplitudes{remedy}"
        )


def require_settling(system: System, remedy: str = "") -> None:
    """Refuse what can be seen to have no stationary state: a growing mode, or an oscillator that escapes."""
    if (linear := linear_form(system)) is not None:
        require_stable(linear.matrix)
    elif (force := oscillator_force(system)) is not None:
        require_confining(system, force, remedy)


def spring_and_damping(system: System, force: sp.Expr, method: str) -> tuple[sp.Expr, sp.Expr]:
    """The force at zero velocity, and the rest of it."""
    spring = force.subs(system.states[1], 0)
    if spring.has(sp.nan, sp.zoo):
        raise NotApplicable(f"{method} needs a force that is defined at zero velocity")
    return spring, sp.expand_mul(force - spring)
