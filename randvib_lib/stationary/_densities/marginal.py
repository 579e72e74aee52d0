"""Stationary results that answer from the marginal densities of their states."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import sympy as sp

from ...errors import NotApplicable
from ...model.expressions import breakpoints, numeric_function
from ...model.validation import Array
from ...solvers.estimate import Estimate
from ...solvers.linear import affine_parts
from ...solvers.quadrature import Antiderivative
from ...solvers.results import Stationary


class Marginal:
    """The law of one state, from the logarithm of its density up to a constant."""

    def __init__(self, log_density: Callable[[Array], Array], edges: Array) -> None:
        self._log_density = log_density
        self.log_total = float(
            np.log(Antiderivative(lambda z: np.exp(log_density(z)), edges, floor=1e-17).total)
        )
        self.mass = Antiderivative(self.pdf, edges)
        self.edges = edges

    def pdf(self, points: Array) -> Array:
        """The normalised density."""
        return np.exp(self._log_density(points) - self.log_total)

    def average(self, function: Callable[[Array], Array], kinks: list[float], name: sp.Expr) -> float:
        """The mean of `function`, which switches at `kinks`."""

        def weighted(points: Array) -> Array:
            density = self.pdf(points)
            with np.errstate(invalid="ignore"):
                return np.where(density > 0, function(points) * density, 0.0)

        edges = np.append(self.edges, np.clip(kinks, self.edges[0], self.edges[-1]))
        contributions = np.abs(weighted(self.edges) * np.gradient(self.edges))
        alive = contributions[self.pdf(self.edges) > 0]
        heavy = self.pdf(self.edges[[0, -1]]).any() or np.ptp(self.edges) > 1e12 * np.diff(self.edges).min()
        if np.isinf(alive).any() or (heavy and max(alive[0], alive[-1]) > 1e-8 * np.nanmax(alive)):
            raise NotApplicable(f"{name} has no finite mean: the density's tails are too heavy")
        return Antiderivative(weighted, edges, floor=1e-15 if not kinks else 0.0).total


class MarginalStationary(Stationary):
    """Densities and probabilities of a state, or of a multiple of it plus a constant."""

    @abstractmethod
    def _marginal(self, index: int) -> Marginal: ...

    def _state_levels(self, levels: Array, quantity: sp.Expr) -> tuple[int, float, Array]:
        parts = affine_parts(quantity, self.system.states)
        if parts is None or np.count_nonzero(parts[0]) != 1:
            raise NotApplicable(f"{self.method} gives the law of one state at a time, not of {quantity}")
        index = int(np.flatnonzero(parts[0])[0])
        return index, parts[0][index], (levels - parts[1]) / parts[0][index]

    def _pdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        index, factor, points = self._state_levels(levels, quantity)
        return Estimate(self._marginal(index).pdf(points) / abs(factor))

    def _sf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        index, factor, points = self._state_levels(levels, quantity)
        mass = self._marginal(index).mass
        return Estimate(np.minimum(mass.above(points) if factor > 0 else mass.below(points), 1.0))

    def _cdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._sf(-levels, -quantity)

    def _mean_of_state(self, index: int, quantity: sp.Expr) -> Estimate:
        state = self.system.states[index]
        function = numeric_function(quantity, [state])
        return Estimate(self._marginal(index).average(function, breakpoints(quantity, state), quantity))
