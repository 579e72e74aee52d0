"""A density followed through time: by Arnoldi's method, or by Laguerre's series while it swings."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ...errors import NotConverged
from ...model.validation import Array
from . import laguerre
from .arnoldi import projections
from .fitting import Layout
from .generator import Generator

Answer = TypeVar("Answer")

# The radians of a long span that are left to the series.
_OPENING = 56.0
# A series gains a harmonic, forty terms and a tenth or more, lest it agree with the last by omission.
_STRIDE, _FEWEST = 1.2, 40


class Evolution(Protocol):
    """The masses as a function of time."""

    def masses(self, times: Array) -> Array:
        """The masses, one row for each time."""

    def flows(self, readings: Array, times: Array) -> tuple[Array, Array]:
        """readings @ masses and its integral from t = 0, by reading and by time."""


class Relay(NamedTuple):
    """One evolution up to the time `switch`, and a `second` whose clock starts there."""

    first: Evolution
    switch: float
    second: Evolution

    def masses(self, times: Array) -> Array:
        """The masses, one row for each time. The last lies beyond the switch."""
        early = times <= self.switch
        return np.vstack([self.first.masses(times[early]), self.second.masses(times[~early] - self.switch)])

    def flows(self, readings: Array, times: Array) -> tuple[Array, Array]:
        """readings @ masses and its integral from t = 0. The last time lies beyond the switch."""
        early = times <= self.switch
        rates, totals = self.first.flows(readings, np.append(times[early], self.switch))
        later, more = self.second.flows(readings, times[~early] - self.switch)
        return np.hstack([rates[:, :-1], later]), np.hstack([totals[:, :-1], totals[:, -1:] + more])


def blurred(generator: Generator, start: Array, horizon: float, steps: int = 8) -> Array:
    """The density at a random time whose mean is `horizon`: smooth, cheap, and enough to fit a mesh to."""
    apply = generator.resolvent(steps / horizon)
    for _ in range(steps):
        start = apply(start)
        start /= np.abs(start).sum()
    return generator.density(start)


def _too_sharp(generator: Generator, change: float) -> NotConverged:
    return NotConverged(
        f"{generator.dynamics.method} could not follow the response in time (the last change was "
        f"{change:.2g}): it stays sharp over too many oscillations. "
        "Try a start nearer to rest, later times only, a larger rtol, or simulation"
    )


class Follower:
    """Follows one start over the `times`, on each mesh of a `layout` in turn.

    An oscillator's density swings round while it is sharp, with more harmonics than Arnoldi's method can
    afford. One that is `spreading` from rest soon has a single ripple, at twice its frequency. `rtol` is the
    tolerance of the final answers.
    """

    def __init__(self, layout: Layout, times: Array, rtol: float, spreading: bool = False) -> None:
        self._layout, self._times, self._spreading = layout, times, spreading
        self._single = rtol >= 0.005
        # The highest harmonics in the last two series, from which those on the next mesh set out.
        self._least = self._reach = 2.0

    def follow(
        self,
        generator: Generator,
        start: Array,
        read: Callable[[Evolution], Answer],
        gap: Callable[[Answer, Answer], float],
        rtol: float,
    ) -> tuple[Evolution, Evolution]:
        """An evolution and the one before it, once what `read` makes of them differs by less than `rtol`."""
        times, envelope = self._times, self._layout.envelope(generator.mesh)

        def settled(evolutions: Iterable[Any]) -> tuple[Any, Any]:
            before, change = None, np.inf
            for evolution in evolutions:
                answer = read(evolution)
                if before is not None and (change := gap(answer, before[1])) <= rtol:
                    return evolution, before[0]
                before = evolution, answer
            raise _too_sharp(generator, change)

        dynamics, harmonics = generator.dynamics, self._layout.harmonics
        if not harmonics:
            # Under impulses further factorisations cost more than they save.
            aim = self._spreading and dynamics.is_oscillator and not dynamics.kicks
            ripples = [2 * self._layout.frequency(dynamics)] if aim else []
            return settled(projections(generator, start, envelope, times, ripples))
        frequency = self._layout.frequency(dynamics)
        # The more harmonics survive, the later can Arnoldi's method take over.
        if times[-1] * frequency <= np.clip(42 * harmonics, 100, 170):
            return settled(self._series(generator, start, frequency, times[-1]))

        # What the first series lacks is lost for good. It is longer on each mesh, so that their gap shows it.
        # The fourth moments of a peak that keeps swinging need four harmonics.
        self._reach = max(self._reach, min(3 * harmonics - 4, 5.6))
        self._least = self._reach
        switch = _OPENING / frequency
        series = self._series(generator, start, frequency, switch)
        if (first := next(series, None)) is None:
            raise _too_sharp(generator, np.inf)
        handed = first.masses(np.array([switch]))[0]
        ripples = [] if dynamics.kicks else [frequency, 2 * frequency]
        later = projections(generator, handed, envelope, np.array([switch, times[-1]]), ripples)
        best, before = settled(Relay(first, switch, second) for second in later)
        best, shorter = settled(best._replace(first=longer) for longer in chain([first], series))
        return best, before._replace(first=shorter.first)

    def _series(
        self, generator: Generator, start: Array, frequency: float, span: float
    ) -> Iterator[Evolution]:
        """Ever longer series. They are shortest with a shift at the highest frequency that matters."""
        pace = laguerre.pace(frequency, span)
        shift = min(max(4.0, self._layout.harmonics, self._reach) * pace, laguerre.LONGEST / span)

        def lengths() -> Iterator[int]:
            self._reach = self._least
            while True:
                yield (terms := laguerre.length(shift, span, self._reach * pace))
                more = max(_FEWEST, terms / 10)
                longer = math.sqrt(self._reach**2 + 2 * shift * more / (span * pace**2))
                self._least, self._reach = self._reach, max(self._reach + _STRIDE, longer)

        # Heavy damping makes the equations stiff, and their rounding shows.
        light = generator.time_scale(self._layout.envelope(generator.mesh)) * frequency < 2
        return laguerre.expansions(generator, start, shift, lengths(), self._single and light)
