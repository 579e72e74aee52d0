"""exp(Q t) applied to a start, for all times at once, by Arnoldi's method on the resolvent.

One factorisation serves every time, however late, and there is no time step to limit the accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg

from ...errors import NotConverged
from ...model.validation import Array
from .generator import Generator

Answer = TypeVar("Answer")

_SIZES = (16, 26, 38, 54, 74, 100, 135, 180, 240, 320, 420)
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
) -> Answer:
    """What `read` makes of the evolution, once a larger basis changes it by less than `rtol`."""
    pace = min(0.7 * generator.time_scale(envelope), np.sqrt(times[times > 0][0] * times[-1]) / 2)
    before, change = None, np.inf
    for evolution in _evolutions(generator, start, envelope, 1 / pace):
        answer = read(evolution)
        if before is not None and (change := gap(answer, before)) <= rtol:
            return answer
        before = answer
    raise NotConverged(
        f"{generator.dynamics.method} could not follow the response in time (the last change was "
        f"{change:.2g}): it stays sharp over too many oscillations. Try a shorter span, or simulation"
    )


def _evolutions(generator: Generator, start: Array, envelope: Array, shift: float) -> Iterator[Evolution]:
    apply = generator.resolvent(shift)
    # Measured against the envelope, an error in the tails counts for as much as its relative size deserves.
    typical = envelope * generator.mesh.weights
    metric = 1 / np.append(typical / typical.sum(), 1.0)
    most = min(_SIZES[-1], start.size, _MOST_ENTRIES // start.size)
    basis, hessenberg = np.empty((most + 1, start.size)), np.zeros((most + 1, most))
    length = np.sqrt(start**2 @ metric)
    basis[0] = start / length
    for size in range(1, most + 1):
        vector = shift * apply(basis[size - 1])
        for _ in range(2):
            overlaps = basis[:size] @ (metric * vector)
            vector -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = rest = np.sqrt(vector**2 @ metric)
        complete = rest < 1e-14 or size == start.size
        if complete or size in _SIZES:
            small = shift * (np.eye(size) - np.linalg.inv(hessenberg[:size, :size]))
            matrix, rotation = linalg.schur(small)
            # Nothing grows: a rate on the wrong side is rounding, or belongs to a mode not yet converged.
            np.fill_diagonal(matrix, -np.abs(matrix.diagonal()))
            yield from [Evolution(matrix, length * rotation[0], rotation, basis[:size])] * (1 + complete)
        if complete:
            return
        basis[size] = vector / rest
