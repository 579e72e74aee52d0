"""Single histories of the response."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine.observers import evaluate
from ..engine.pilot import sampled_paths
from ..errors import ModelError
from ..model.system import System, require_numeric
from ..model.validation import Array, time_grid, whole
from ._simulation import planned_run

_MOST_VALUES = 10**8
_BIAS = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class SamplePaths:
    """Histories at `times`. Indexing by a state or an expression gives an array by time and path."""

    system: System
    times: Array
    _samples: Array

    def __getitem__(self, of: Any) -> Array:
        # A number is an expression too, and iterating over such constants would never end.
        if isinstance(of, int | np.integer):
            raise ModelError(f"index by a state first: path {of} of x is paths[x][:, {of}]")
        return evaluate(self.system.quantity(of), self.system.states, self._samples, self.times)

    def __repr__(self) -> str:
        paths = self._samples.shape[-1]
        return f"{paths} sample path{'s' * (paths != 1)} of {self.system.states} at {self.times.size} times"


def sample_paths(
    system: System, times: ArrayLike, *, paths: int = 1, seed: Any = None, dt: float | None = None
) -> SamplePaths:
    """Whole histories, for plots and for statistics of your own. They are stored, up to 1e8 values.

    A system without random loads has just its one response, to a `Record` for instance.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x
    >>> swing = rv.oscillator(x, 0, initial={x: 1})
    >>> print(rv.transient.sample_paths(swing, [0, 3.14159])[x].round(3).ravel())
    [ 1. -1.]
    """
    require_numeric(system)
    grid, count = time_grid(times), whole("paths", paths)
    whole("times x states x paths", grid.size * len(system.states) * count, most=_MOST_VALUES)
    return SamplePaths(system, grid, sampled_paths(planned_run(system, grid, count, _BIAS, seed, dt)[1]))
