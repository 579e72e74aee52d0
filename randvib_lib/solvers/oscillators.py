"""Recognising a single oscillator among systems."""

import numpy as np
import sympy as sp

from ..errors import NoStationaryState
from ..model.expressions import numeric_function
from ..model.system import System


def oscillator_force(system: System) -> sp.Expr | None:
    """The force of x'' + force = load, or None unless the states are x and x' and loads act on x' only."""
    if len(system.states) != 2 or system.drift[0] != system.states[1]:
        return None
    on_position = [*system.diffusion[0, :], *(item.direction[0] for item in system.jumps)]
    on_position += [item.direction[0] for item in system.signals]
    return -system.drift[1] if all(entry.is_zero for entry in on_position) else None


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
