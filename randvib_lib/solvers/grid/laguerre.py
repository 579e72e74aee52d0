"""exp(Q t) applied to a start, as a series of Laguerre functions of time (Weeks's method).

With a shift s, the terms are the differences of the powers of 1 - 2 s / (s - Q) on the start, so each costs
one solve, and none is orthogonalised. An oscillation of frequency w at the time t lies in the terms near
number t (s**2 + w**2) / (2 s). A series that is faded out is therefore the history without its highest
frequencies, and what it leaves out does not disturb the rest.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...model.validation import Array
from .generator import Generator

# The shift times the span, beyond which the functions overflow.
LONGEST = 1300.0
_FADE = 8.0
_MARGIN = math.ceil(4.5 * _FADE)
_MOST_ENTRIES = 60_000_000


@dataclass(frozen=True)
class Series:
    """masses(t) = the sum over n of terms[n] exp(-shift t) L_n(2 shift t), faded out at its end."""

    shift: float
    terms: Array

    def masses(self, times: Array) -> Array:
        """The masses, one row for each time."""
        return self._faded(self._functions(times)).T @ self.terms

    def flows(self, readings: Array, times: Array) -> tuple[Array, Array]:
        """readings @ masses and its integral from t = 0, by reading and by time."""
        functions, reduced = self._functions(times), readings @ self.terms.T
        # The integrals of two neighbouring functions add up to their difference, over the shift.
        signs = (-1.0) ** np.arange(len(functions))[:, None]
        integrals = -signs * np.cumsum(signs * np.diff(functions, axis=0, prepend=1.0), axis=0) / self.shift
        return reduced @ self._faded(functions), reduced @ self._faded(integrals)

    def _functions(self, times: Array) -> Array:
        argument = 2 * self.shift * times
        # Half of the decay comes before the recurrence and half after, to stay within the range of floats.
        half = np.exp(-argument / 4)
        rows = [half, half * (1 - argument)]
        for n in range(1, len(self.terms) - 1):
            rows.append(((2 * n + 1 - argument) * rows[n] - n * rows[n - 1]) / (n + 1))
        return np.array(rows) * half

    @staticmethod
    def _faded(rows: Array) -> Array:
        return rows * special.erfc((np.arange(len(rows)) - len(rows) + _MARGIN) / _FADE)[:, None] / 2


def pace(frequency: float, span: float) -> float:
    """The frequency whose harmonics describe a history: the oscillator's, unless the span is too short."""
    return max(frequency, 10 / span)


def length(shift: float, span: float, frequency: float) -> int:
    """How many terms hold an oscillation of this `frequency` throughout the `span`."""
    return math.ceil(span * (shift**2 + frequency**2) / (2 * shift)) + _MARGIN + 16


def expansions(
    generator: Generator, start: Array, shift: float, lengths: Iterable[int], single: bool
) -> Iterator[Series]:
    """The series at each of the rising `lengths`, up to the size limit.

    Factors in `single` precision change the history by a few parts in a million.
    """
    resolvent, power = generator.resolvent(shift, single), start.copy()
    terms, found = np.empty((min(_MOST_ENTRIES // start.size, 4000), start.size)), 0
    for count in lengths:
        if count > len(terms):
            return
        for term in terms[found:count]:
            np.multiply(resolvent(power), 2 * shift, out=term)
            power -= term
        found = count
        yield Series(shift, terms[:count])
