"""exp(Q t) applied to a start, for all times at once, by Arnoldi's method on the resolvent.

One factorisation serves every time, however late, and there is no time step to limit the accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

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
    """masses(t) = the real part of (exp(rates t) @ modes) @ basis."""

    rates: Any
    modes: Any
    basis: Array

    def masses(self, times: Array) -> Array:
        """The masses, one row for each time."""
        return np.ascontiguousarray((np.exp(np.outer(times, self.rates)) @ self.modes).real) @ self.basis

    def flow(self, reading: Array, times: Array) -> tuple[Array, Array]:
        """reading @ masses at the times, and its integral from t = 0."""
        amplitudes, exponents = self.modes @ (self.basis @ reading), np.outer(times, self.rates)
        return (np.exp(exponents) @ amplitudes).real, (np.expm1(exponents) @ (amplitudes / self.rates)).real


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
            values, vectors = linalg.eig(hessenberg[:size, :size])
            rates = shift * (1 - 1 / np.where(values == 0, 1e-100, values))
            # Nothing grows: a rate on the wrong side is rounding, or belongs to a mode not yet converged.
            rates = -np.abs(rates.real) - 1e-100 * shift + 1j * rates.imag
            shares = np.linalg.solve(vectors, length * np.eye(size)[0])
            yield from [Evolution(rates, (vectors * shares).T, basis[:size])] * (1 + complete)
        if complete:
            return
        basis[size] = vector / rest
