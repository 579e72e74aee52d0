"""The exact stationary density of a one-state diffusion."""

import numpy as np
import sympy as sp

from ...errors import NoStationaryState, NotApplicable
from ...model.expressions import derivative, numeric_function
from ...model.system import System
from ...solvers.estimate import Estimate
from ...solvers.potential import LADDER, Potential, support_edges
from .marginal import Marginal, MarginalStationary


class ScalarDensity(MarginalStationary):
    """For dz = a dt + b dW, p(z) is proportional to exp(integral of 2 a / b**2) / b**2."""

    def __init__(self, system: System) -> None:
        super().__init__(system, "the exact solution")
        (state,), (drift,) = system.states, system.drift
        power = sp.Add(*(entry**2 for entry in system.diffusion))
        zeros = sp.solveset(power, state, sp.S.Reals) if power.is_polynomial(state) else sp.EmptySet
        probes = numeric_function(power, [state])(np.concatenate([-LADDER, [0], LADDER]))
        if zeros != sp.EmptySet or not (probes > 0).all():
            raise NotApplicable(
                "no exact solution: the noise vanishes at some value of the state; try simulation"
            )
        try:
            exponent = Potential(sp.expand((derivative(power, state) - 2 * drift) / power), state)
        except NoStationaryState:
            raise NoStationaryState(
                f"the system has no stationary state: the drift {drift} does not bring {state} back"
            ) from None
        edges = support_edges(exponent, exponent.wells, exponent.kinks, exponent.reach)
        self._law = Marginal(lambda points: -exponent(points), edges)

    def _marginal(self, index: int) -> Marginal:
        return self._law

    def _mean(self, quantity: sp.Expr) -> Estimate:
        return self._mean_of_state(0, quantity)
