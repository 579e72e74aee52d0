"""Checks of arguments, with messages that name the argument."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import ModelError

Array = NDArray[np.float64]


def finite(name: str, value: Any) -> float:
    """`value` as a finite float."""
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"{name} must be a finite number, not {value!r}")
    return number


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ModelError(f"{name} must be positive, not {value!r}")
    return number


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value` as an int from `least` to `most`; 1e5 counts as whole."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise ModelError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ModelError(f"{name} must be at least {least}, not {value!r}")
    if most is not None and number > most:
        raise ModelError(f"{name} is limited to {most:,}; {number:,} is too many")
    return number


def numbers(name: str, values: ArrayLike) -> Array:
    """A float copy of `values`, of any shape and free of NaN."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or an array of numbers, not {values!r}") from None
    if np.isnan(array).any():
        raise ModelError(f"{name} contains NaN")
    return array


def time_grid(times: ArrayLike, name: str = "times") -> Array:
    """`times` as a strictly increasing one-dimensional array that starts at zero or later."""
    grid = np.atleast_1d(numbers(name, times))
    if grid.ndim != 1 or grid.size == 0 or not np.isfinite(grid).all():
        raise ModelError(f"{name} must be a non-empty, one-dimensional sequence of finite numbers")
    if grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise ModelError(f"{name} must start at zero or later and increase strictly")
    return grid
