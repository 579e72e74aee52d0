"""The law of an impulse's strength, as a quadrature rule."""

from typing import Any

import numpy as np
from scipy import special

from ..errors import NotApplicable
from ..model.validation import Array
from .quadrature import panel_rule

_MOST_ATOMS = 1000


class Strengths:
    """A law of impulse strengths as a quadrature rule that can be split at any points."""

    def __init__(self, law: Any) -> None:
        self.law = law
        tails = special.ndtr(-np.arange(1.0, 10.0))
        self.discrete = not hasattr(law, "pdf")
        if self.discrete:
            self.panels = _atoms(law)
        else:
            ends = np.concatenate([law.ppf(tails), [law.median()], law.isf(tails), law.support()])
            self.panels = np.unique(ends[np.isfinite(ends)])
        self.typical = float(np.abs(law.ppf([0.16, 0.84])).max())

    def rule(self, cuts: Array, count: int) -> tuple[Array, Array]:
        """Strengths and their probabilities, a row for each row of `cuts`, where the integrand may jump."""
        panels = np.broadcast_to(self.panels, (len(cuts), self.panels.size))
        if self.discrete:
            chances = self.law.pmf(self.panels)
            return panels, np.broadcast_to(chances / chances.sum(), panels.shape)
        ends = np.sort(np.hstack([panels, np.clip(cuts, self.panels[0], self.panels[-1])]), axis=1)
        strengths, weights = panel_rule(ends[:, :-1], ends[:, 1:], count)
        used = weights[..., 0] > 0
        density = self.law.pdf(strengths[used])
        weights[used] *= np.where(np.isfinite(density), density, 0.0)
        # Each piece gets its exact probability, which also mends a density with a pole.
        upper = ends[:, :-1] >= self.panels[self.panels.size // 2]
        exact = np.where(upper, -np.diff(self.law.sf(ends)), np.diff(self.law.cdf(ends)))
        weights *= (exact / np.maximum(weights.sum(axis=-1), 1e-300))[..., None]
        return strengths.reshape(len(cuts), -1), weights.reshape(len(cuts), -1)


def _atoms(law: Any) -> Array:
    """The values of a discrete law: a listed set, or a stretch of a lattice."""
    listed = getattr(getattr(law, "dist", law), "xk", None)
    first, last = law.ppf([1e-15, 1 - 1e-15])
    if (last - first if listed is None else listed.size) > _MOST_ATOMS:
        raise NotApplicable(f"a discrete impulse strength is limited to {_MOST_ATOMS} values; try simulation")
    return np.arange(first, last + 0.5) if listed is None else listed + (law.support()[0] - listed[0])
