"""A stationary response that is normally distributed."""

import numpy as np
import sympy as sp
from scipy import special, stats

from ...errors import NotApplicable
from ...model.system import System
from ...model.validation import Array
from ...solvers.estimate import Estimate
from ...solvers.gaussian import GaussianFit
from ...solvers.linear import LinearForm, affine_parts
from ...solvers.results import Stationary


class NormalStationary(Stationary):
    """The response of the linear system `linear`, which is `system` itself or stands in for it.

    `mean_vector` and `covariance` are in the order of `system.states`.
    """

    def __init__(
        self, system: System, method: str, linear: LinearForm, mean_vector: Array, covariance: Array
    ) -> None:
        super().__init__(system, method)
        self.linear = linear
        self.mean_vector = mean_vector
        self.covariance = covariance

    def _mean(self, quantity: sp.Expr) -> Estimate:
        value = GaussianFit([quantity], self.system.states)(self.mean_vector, self.covariance, order=24)[0][0]
        if not np.isfinite(value):
            raise NotApplicable(f"{quantity} has no finite mean under a normal distribution")
        return Estimate(value)

    def _variance(self, quantity: sp.Expr) -> Estimate:
        if (parts := affine_parts(quantity, self.system.states)) is None:
            return super()._variance(quantity)
        return Estimate(max(float(parts[0] @ self.covariance @ parts[0]), 0.0))

    def _standardised(self, levels: Array, quantity: sp.Expr) -> tuple[Array, float, Array]:
        if (parts := affine_parts(quantity, self.system.states)) is None:
            raise NotApplicable(f"{self.method} gives the law of linear combinations only, not of {quantity}")
        weights, offset = parts
        spread = float(self.std(quantity))
        if spread == 0:
            raise NotApplicable(f"{quantity} is not random: no noise reaches it")
        return (levels - offset - weights @ self.mean_vector) / spread, spread, weights

    def _pdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        scores, spread, _ = self._standardised(levels, quantity)
        return Estimate(np.exp(stats.norm.logpdf(scores) - np.log(spread)))

    def _sf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return Estimate(special.ndtr(-self._standardised(levels, quantity)[0]))

    def _cdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return Estimate(special.ndtr(self._standardised(levels, quantity)[0]))

    def _upcrossing_rate(self, levels: Array, quantity: sp.Expr) -> Estimate:
        scores, spread, weights = self._standardised(levels, quantity)
        slope = weights @ self.linear.matrix
        if weights @ self.linear.noise @ weights > 1e-12 * np.abs(weights) @ np.abs(
            self.linear.noise
        ) @ np.abs(weights):
            raise NotApplicable(
                f"{self.method} turns the jumps of {quantity} into noise with no crossing rate"
            )
        frequency = np.sqrt(slope @ self.covariance @ slope) / (2 * np.pi * spread)
        return Estimate(np.exp(np.log(frequency) - scores**2 / 2))
