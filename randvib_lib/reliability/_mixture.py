"""An importance density for a rare event, fitted to points that lie in it."""

import math

import numpy as np

from ..model.validation import Array
from ._splitting import Descent


class Mixture:
    """Normal laws about the means of clusters: of unit variance along the mean, of their own across it.

    They are never much narrower than the standard normal law, which keeps the weights' variance finite.
    """

    def __init__(self, descents: list[Descent], clusters: int, random: np.random.Generator) -> None:
        points = np.concatenate([descent.points for descent in descents])
        masses = np.concatenate([np.full(len(d.points), d.probability / len(d.points)) for d in descents])
        members = _clustered(points, clusters, random)
        sizes = members.sum(1)
        self._means = members @ points / sizes[:, None]
        self._lengths = np.maximum(np.linalg.norm(self._means, axis=1), 1e-300)
        self._axes, self._across = self._means / self._lengths[:, None], points.shape[1] - 1
        squares = np.einsum("ij,ij->i", points, points) - (self._axes @ points.T) ** 2
        self._variances = np.maximum((members * squares).sum(1) / sizes / max(self._across, 1), 0.7)
        # The root favours small clusters, whose true share the points tell least well.
        shares = np.sqrt(members @ masses)
        self._shares = shares / shares.sum()

    def sample(self, count: int, random: np.random.Generator) -> Array:
        """Independent points of the mixture."""
        chosen = random.choice(len(self._shares), count, p=self._shares)
        noise, axes = random.standard_normal((count, self._across + 1)), self._axes[chosen]
        spreads = np.sqrt(self._variances[chosen])
        along = self._lengths[chosen] + (1 - spreads) * np.einsum("ij,ij->i", noise, axes)
        return spreads[:, None] * noise + along[:, None] * axes

    def weights(self, points: Array) -> Array:
        """The standard normal density over the mixture's."""
        along = self._axes @ points.T
        across = np.einsum("ij,ij->i", points, points) - along**2
        lengths, variances = self._lengths[:, None], self._variances[:, None]
        logs = (
            lengths * (along - lengths / 2)
            + (across * (1 - 1 / variances) - self._across * np.log(variances)) / 2
        )
        return 1 / (self._shares @ np.exp(np.clip(logs, -600, 600)))


def _clustered(points: Array, clusters: int, random: np.random.Generator) -> Array:
    """k-means from well separated seeds. Each row marks the members of one cluster that is not empty."""
    squares = np.einsum("ij,ij->i", points, points)
    seeds, distances = [int(random.integers(len(points)))], np.full(len(points), math.inf)
    while len(seeds) < clusters:
        distances = np.minimum(distances, squares - 2 * points @ points[seeds[-1]] + squares[seeds[-1]])
        seeds.append(int(np.argmax(distances)))
    centres = points[seeds]
    for _ in range(8 if clusters > 1 else 1):
        nearest = np.argmax(points @ centres.T - (centres**2).sum(1) / 2, axis=1)
        members = (nearest == np.flatnonzero(np.bincount(nearest))[:, None]).astype(float)
        centres = members @ points / members.sum(1)[:, None]
    return members
