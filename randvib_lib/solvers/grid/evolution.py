"""exp(Q t) applied to a start, for all times at once, by Arnoldi's method on the resolvent.

A few factorisations serve every time, however late, and there is no time step to limit the accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat
from typing import TypeVar

import numpy as np
from scipy import linalg

from ...errors import NotConverged
from ...model.validation import Array
from .generator import Generator

Answer = TypeVar("Answer")

_SIZES = (15, 24, 33, 42, 54, 74, 100, 135, 180, 240, 320, 420)
_AIMED_TURNS = 18
_MOST_ENTRIES = 16_000_000


@dataclass(frozen=True)
class Evolution:
    """masses(t) = (rotation @ exp(matrix t) @ start) @ basis."""

    matrix: Array
    start: Array
    rotation: Array
    basis: Array

    def masses(self, times: Array) -> Array:
        """The masses, one row for each time."""
        return _propagate(self.matrix, self.start, times) @ self.rotation.T @ self.basis

    def flows(self, readings: Array, times: Array) -> tuple[Array, Array]:
        """readings @ masses and its integral from t = 0, by reading and by time."""
        size, reduced = self.start.size, readings @ self.basis.T @ self.rotation
        matrix = np.pad(np.vstack([self.matrix, reduced]), ((0, 0), (0, len(readings))))
        states = _propagate(matrix, np.pad(self.start, (0, len(readings))), times).T
        return reduced @ states[:size], states[size:]


def _propagate(matrix: Array, start: Array, times: Array) -> Array:
    """exp(matrix t) @ start for each time, built from the time's binary digits.

    Eigenvectors would be quicker, but under a strong drift they are parallel to within rounding.
    """
    span = max(times[-1], 1e-300)
    digits = int(np.clip(np.log2(np.abs(matrix).sum(axis=1).max() * span + 1) + 10, 24, 200))
    step, identity = matrix * (span / 2.0**digits), np.eye(start.size)
    # exp - 1 is carried in place of exp, so that a slow decay is not rounded away.
    change = step @ (identity + step @ (identity / 2 + step / 6))
    states, counts = np.tile(start, (times.size, 1)), np.rint(times / span * 2.0**digits)
    for _ in range(digits + 1):
        odd = counts % 2 == 1
        states[odd] += states[odd] @ change.T
        counts, change = counts // 2, 2 * change + change @ change
    return states


def blurred(generator: Generator, start: Array, horizon: float, steps: int = 8) -> Array:
    """The density at a random time whose mean is `horizon`: smooth, cheap, and enough to fit a mesh to."""
    apply = generator.resolvent(steps / horizon)
    for _ in range(steps):
        start = apply(start)
        start /= np.abs(start).sum()
    return generator.density(start)


def evolve(
    generator: Generator,
    start: Array,
    envelope: Array,
    times: Array,
    read: Callable[[Evolution], Answer],
    gap: Callable[[Answer, Answer], float],
    rtol: float,
    spreading: bool = False,
) -> tuple[Answer, Answer]:
    """What `read` makes of the evolution on two bases, once the larger changes it by less than `rtol`.

    A resolvent sees best what happens at the rate of its shift. An oscillator that is `spreading` from
    a point does so slowly, with a ripple at twice its frequency; one shift for each saves most of the basis.
    """
    scale = generator.time_scale(envelope)
    general = 1 / min(0.7 * scale, np.sqrt(times[times > 0][0] * times[-1]) / 2)
    shifts: Iterator[complex] = repeat(general)
    # Under impulses further factorisations cost more than they save.
    if (
        spreading
        and times[-1] > 12 * scale
        and generator.dynamics.is_oscillator
        and not generator.dynamics.kicks
    ):
        slow = 1 / min(np.sqrt(scale * times[-1]), 30 * scale)
        shifts = chain([(0.3 + 2j) * generator.frequency(envelope), slow] * _AIMED_TURNS, shifts)
    before, change = None, np.inf
    for evolution in _evolutions(generator, start, envelope, shifts):
        answer = read(evolution)
        if before is not None and (change := gap(answer, before)) <= rtol:
            return answer, before
        before = answer
    raise NotConverged(
        f"{generator.dynamics.method} could not follow the response in time (the last change was "
        f"{change:.2g}): it stays sharp over too many oscillations. "
        "Try a shorter span, later times only, a larger rtol, or simulation"
    )


def _evolutions(
    generator: Generator, start: Array, envelope: Array, shifts: Iterator[complex]
) -> Iterator[Evolution]:
    """Ruhe's rational Arnoldi method, which keeps Q @ basis.T @ images = basis.T @ rates."""
    resolvent = lru_cache(2)(generator.resolvent)
    # Measured against the envelope, an error in the tails counts for as much as its relative size deserves.
    typical = envelope * generator.mesh.weights
    metric = 1 / np.append(typical / typical.sum(), 1.0)
    most = min(_SIZES[-1], start.size, _MOST_ENTRIES // start.size)
    basis, (images, rates) = np.empty((most + 2, start.size)), np.zeros((2, most + 2, most + 1))
    length = np.sqrt(start**2 @ metric)
    basis[0], size = start / length, 0
    while size < most:
        shift, first, complete = next(shifts), size, False
        image = abs(shift) * resolvent(shift)(basis[first])
        # A complex image is taken in as two real ones.
        for vector in (image.real.copy(), image.imag.copy()) if shift.imag else (image,):
            size += 1
            for _ in range(2):
                overlaps = basis[:size] @ (metric * vector)
                vector -= overlaps @ basis[:size]
                images[:size, size - 1] += overlaps
            images[size, size - 1] = rest = np.sqrt(vector**2 @ metric)
            complete |= rest < 1e-14 or size == start.size
            basis[size] = vector / max(rest, 1e-300)
        turn = np.array([[shift.real, shift.imag], [-shift.imag, shift.real]])[: size - first, : size - first]
        rates[:, first:size] = images[:, first:size] @ turn
        rates[first, first] -= abs(shift)
        if complete or size in _SIZES:
            matrix, rotation = linalg.schur(rates[:size, :size] @ np.linalg.inv(images[:size, :size]))
            # Nothing grows: a rate on the wrong side is rounding, or belongs to a mode not yet converged.
            np.fill_diagonal(matrix, -np.abs(matrix.diagonal()))
            yield from [Evolution(matrix, length * rotation[0], rotation, basis[:size])] * (1 + complete)
        if complete:
            return
