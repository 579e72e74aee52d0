"""A stationary response that is normally distributed."""

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy import special, stats

from ...errors import NotApplicable
from ...model.system import System
from ...model.validation import Array, numbers
from ...solvers.estimate import Estimate
from ...solvers.gaussian import normal_mean
from ...solvers.linear import LinearForm, affine_parts, is_shaken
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

    def joint_pdf(self, first: ArrayLike, second: ArrayLike) -> Estimate:
        """The joint density of the two states, usually x and v, at arrays that broadcast together."""
        if len(self.system.states) != 2:
            raise NotApplicable("a joint density needs two states; use pdf")
        pair = np.stack(np.broadcast_arrays(numbers("first", first), numbers("second", second)), axis=-1)
        spreads = np.sqrt(np.diag(self.covariance))
        if not np.linalg.det(self.covariance) > 1e-9 * spreads.prod() ** 2:
            raise NotApplicable("the noise does not reach every state, so there is no density")
        law = stats.multivariate_normal(cov=self.covariance / np.outer(spreads, spreads))
        return Estimate(
            np.reshape(law.pdf((pair - self.mean_vector) / spreads), pair.shape[:-1]) / spreads.prod()
        )

    def _mean(self, quantity: sp.Expr) -> Estimate:
        return Estimate(normal_mean(quantity, self.system.states, self.mean_vector, self.covariance))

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
        if is_shaken(self.linear, weights):
            raise NotApplicable(
                f"{self.method} turns the jumps of {quantity} into noise with no crossing rate"
            )
        frequency = np.sqrt(slope @ self.covariance @ slope) / (2 * np.pi * spread)
        return Estimate(np.exp(np.log(frequency) - scores**2 / 2))
