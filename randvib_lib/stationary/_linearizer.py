"""The equivalent linear system: the fixed point of fitting a drift and solving Lyapunov's equation."""

import numpy as np
from scipy import linalg, optimize

from ..errors import NotApplicable, NotConverged
from ..model.loads import LevyNoise, Pulses
from ..model.system import System
from ..model.validation import Array
from ..solvers.gaussian import GaussianFit
from ..solvers.linear import LinearForm, is_stable, rest_state, second_order_terms, stationary_covariance

_ADVICE = "the system may have no stationary state (a state that drifts or grows); try a transient method"


def _require_white(system: System) -> None:
    """Refuse jumps that are not white noise to second order."""
    for _, source in system.jumps:
        if isinstance(source, LevyNoise) and source.alpha < 2:
            raise NotApplicable("Levy noise has no variance to linearize with; try simulation")
        if isinstance(source, Pulses) and source.erlang > 1 and not source.moment(1).is_zero:
            raise NotApplicable(
                "Erlang impulses of non-zero mean are not white to second order; try closure or simulation"
            )


class Linearizer:
    """Finds the mean and covariance that reproduce themselves through the fitted linear system."""

    def __init__(self, system: System) -> None:
        _require_white(system)
        drift, noise = second_order_terms(system)
        if noise.is_zero_matrix:
            raise NotApplicable("the system has no random load to linearize about")
        self._drift = GaussianFit(list(drift), system.states)
        self._noise = GaussianFit(list(noise), system.states)
        self._start = np.array(system.initial, dtype=float)

    def fit(self, mean: Array, covariance: Array, radius: float, order: int = 8) -> LinearForm:
        """The linear system nearest to the true one under a normal law."""
        with np.errstate(all="ignore"):
            rates, matrix = self._drift(mean, covariance, radius=radius, order=order)
            noise = self._noise(mean, covariance, order=order)[0].reshape(covariance.shape)
        return LinearForm(matrix, rates - matrix @ mean, noise)

    def solve(
        self, radius: float, guess: tuple[Array, Array] | None = None
    ) -> tuple[LinearForm, Array, Array]:
        """The equivalent system, its mean and its covariance."""
        if guess is None or self._response(self.fit(*guess, radius)) is None:
            guess = self._first_guess(radius)
        mean, covariance = self._relax(*guess, radius)
        for order in (8, 24):
            mean, covariance = self._polish(mean, covariance, radius, order)
        linear = self.fit(mean, covariance, radius, 32)
        image = self._response(linear)
        if image is None or _distance(mean, covariance, *image) > 1e-4:
            raise NotConverged(f"the linearization found no self-consistent solution: {_ADVICE}")
        return linear, mean, covariance

    @staticmethod
    def _response(linear: LinearForm) -> tuple[Array, Array] | None:
        if not (
            is_stable(linear.matrix) and np.isfinite(linear.noise).all() and np.isfinite(linear.offset).all()
        ):
            return None
        return rest_state(linear), stationary_covariance(linear.matrix, linear.noise)

    def _first_guess(self, radius: float) -> tuple[Array, Array]:
        """Of round covariances of every size, the one that comes nearest to reproducing itself."""
        guesses = []
        for size in 10.0 ** np.arange(-30, 31):
            covariance = size * np.eye(self._start.size)
            image = self._response(self.fit(self._start, covariance, radius, order=4))
            if image is not None and (variances := np.diag(image[1])).max() > 0:
                guesses.append((np.abs(np.log(variances[variances > 0] / size)).mean(), size))
        if not guesses:
            raise NotConverged(f"no equivalent linear system is stable: {_ADVICE}")
        return self._start, min(guesses)[1] * np.eye(self._start.size)

    def _relax(self, mean: Array, covariance: Array, radius: float) -> tuple[Array, Array]:
        """Move part of the way to the fitted system's response, less far whenever that overshoots."""
        share, last_move = 0.5, np.zeros(2 * mean.size)
        image = self._response(self.fit(mean, covariance, radius))
        for _ in range(400):
            if image is None or _distance(mean, covariance, *image) < 1e-3 or share < 1e-6:
                break
            now, target = _spreads(mean, covariance), _spreads(*image)
            move = np.concatenate([np.log(target / now), (image[0] - mean) / np.maximum(now, target)])
            share = share / 2 if move @ last_move < 0 else min(1.3 * share, 0.7)
            spreads = now * (target / now) ** share
            correlation = (1 - share) * covariance / np.outer(now, now) + share * image[1] / np.outer(
                target, target
            )
            step = np.clip(share * (image[0] - mean), -3 * (now + np.abs(mean)), 3 * (now + np.abs(mean)))
            trial = mean + step, correlation * np.outer(spreads, spreads)
            trial_image = self._response(self.fit(*trial, radius))
            if trial_image is None:
                share /= 4
            else:
                (mean, covariance), image, last_move = trial, trial_image, move
        return mean, covariance

    def _polish(self, mean: Array, covariance: Array, radius: float, order: int) -> tuple[Array, Array]:
        spreads, size = _spreads(mean, covariance), mean.size
        upper, outer = np.triu_indices(size), np.outer(spreads, spreads)

        def unpack(change: Array) -> tuple[Array, Array]:
            half = np.zeros((size, size))
            half[upper] = change[size:]
            return mean + spreads * change[:size], covariance + outer * (half + np.triu(half, 1).T)

        def residual(change: Array) -> Array:
            centre, spread = unpack(change)
            image = (
                self._response(self.fit(centre, spread, radius, order))
                if np.diag(spread).min() >= 0
                else None
            )
            if image is None:
                return np.full(change.size, 1e3)
            return np.concatenate([(image[0] - centre) / spreads, ((image[1] - spread) / outer)[upper]])

        start = np.zeros(size + upper[0].size)
        if np.abs(residual(start)).max() < 1e-11:
            return mean, covariance
        # The unknowns are offset by one because the solver sizes its difference steps by their values.
        found = optimize.root(
            lambda shifted: residual(shifted - 1), start + 1, tol=1e-11, options={"factor": 0.1}
        )
        return unpack(found.x - 1)


def _spreads(mean: Array, covariance: Array) -> Array:
    """Standard deviations, with a floor for states that no noise reaches."""
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
    return np.maximum(spreads, 1e-6 * np.abs(mean) + 1e-30 * spreads.max() + 1e-140)


def _distance(mean: Array, covariance: Array, other_mean: Array, other_covariance: Array) -> float:
    spreads = np.maximum(_spreads(mean, covariance), _spreads(other_mean, other_covariance))
    apart = linalg.norm((covariance - other_covariance) / np.outer(spreads, spreads), np.inf)
    return float(max(apart, (np.abs(mean - other_mean) / spreads).max()))
