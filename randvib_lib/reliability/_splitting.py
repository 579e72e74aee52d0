"""Reaching a rare event through a ladder of likelier ones (subset simulation)."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..model.validation import Array
from ._function import StandardFunction

SMALLEST = 1e-30
_KEPT = 0.2
_MOVES = 4
_WIDEST = 8.0


class Descent(NamedTuple):
    """Points spread over the event as its own law spreads them, and a rough `probability` of it."""

    points: Array
    probability: float


class Ladder(ABC):
    """Events, one for each level, that shrink to the event side * g <= 0 at level zero."""

    def __init__(self, function: StandardFunction, side: float) -> None:
        self.function, self.side = function, side

    def holds(self, values: Array) -> Any:
        """Whether values of g belong to the event. Zero counts as failure."""
        return values <= 0 if self.side > 0 else values > 0

    @abstractmethod
    def contains(self, points: Array, level: float) -> Any:
        """Whether each point is in the event of `level`."""

    @abstractmethod
    def levels(self, points: Array, level: float) -> Array:
        """The least level whose event holds each point, given that it is `level` at most."""

    def descend(self, count: int, random: np.random.Generator) -> Descent | None:
        """Keep the fifth of `count` points that is nearest the event, let it multiply, and repeat."""
        # Each variable's values lie together in memory, which is how the limit state reads them.
        shape = (self.function.variables.size, count)
        points = random.standard_normal(shape).T
        level, probability, stride, stalls = math.inf, 1.0, 0.6, 0
        while probability > SMALLEST and stalls < 3:
            levels = self.levels(points, level)
            cut = max(float(np.partition(levels, int(_KEPT * count))[int(_KEPT * count)]), 0.0)
            # On a plateau, or where few points have a level at all, keep every point that is better.
            if cut >= level and (levels < level).any():
                cut = max(float(levels[levels < level].max()), 0.0)
            stalls = stalls + 1 if cut >= level else 0
            if math.isinf(cut):
                return None
            level, kept = cut, np.flatnonzero(levels <= cut)
            probability *= kept.size / count
            points = points.T.take(np.resize(random.permutation(kept), count), axis=1).T
            for _ in range(_MOVES):
                # This move leaves the normal law unchanged, so only the event can reject it.
                trial = random.normal(0, stride, shape).T
                trial += math.sqrt(1 - stride**2) * points
                accepted = self.contains(trial, level)
                np.copyto(points, trial, where=accepted[:, None])
                stride = min(stride * math.exp(np.count_nonzero(accepted) / count - 0.4), 1.0)
            if level == 0:
                return Descent(points, probability)
        return None


class ValueLadder(Ladder):
    """side * g(u) <= level. It finds narrow domains, but goes where g falls fastest at first."""

    def contains(self, points: Array, level: float) -> Any:
        values = self.function(points)
        return self.holds(values) if level == 0 else self.side * values <= level

    def levels(self, points: Array, level: float) -> Array:
        values = self.function(points)
        return np.where(self.holds(values), 0.0, np.maximum(self.side * values, 1e-300))


class ScaleLadder(Ladder):
    """The event holds at exp(level) u. It reads only the sign of g, so no slope can mislead it."""

    def contains(self, points: Array, level: float | Array) -> Any:
        return self.holds(self.function.tentative(points * np.exp(level)))

    def levels(self, points: Array, level: float) -> Array:
        top = min(level, math.log(_WIDEST))
        inside = self.contains(points, top) if math.isinf(level) else np.ones(len(points), dtype=bool)
        levels, candidates = np.full(len(points), math.inf), points.T.compress(inside, axis=1).T
        if len(candidates):
            low, high = np.zeros((len(candidates), 1)), np.full((len(candidates), 1), top)
            for _ in range(4):
                middle = (low + high) / 2
                holds = self.contains(candidates, middle)[:, None]
                low, high = np.where(holds, low, middle), np.where(holds, middle, high)
            levels[inside] = np.where(self.contains(candidates, 0.0), 0.0, high[:, 0])
        return levels
