"""Power spectra, with their conventions in their names."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from .validation import Array, numbers


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum of a stationary process. Make one with a named constructor.

    It is held one-sided in rad/s: the variance is its integral from `lowest` to `highest`.
    """

    _density: Callable[[Array], ArrayLike]
    lowest: float = 0.0
    highest: float = math.inf

    def __post_init__(self) -> None:
        if not 0 <= self.lowest < self.highest:
            raise ModelError(f"a spectrum needs 0 <= lowest < highest, not {self.lowest} and {self.highest}")

    @classmethod
    def from_one_sided_rad(
        cls, density: Callable[[Array], ArrayLike], *, lowest: float = 0.0, highest: float = math.inf
    ) -> Spectrum:
        """From G(omega), zero outside the band from `lowest` to `highest` rad/s."""
        return cls(density, lowest, highest)

    def one_sided_rad(self, omega: ArrayLike) -> Array:
        """G(omega), whose integral over positive angular frequency is the variance."""
        frequencies = numbers("omega", omega)
        inside = (frequencies >= self.lowest) & (frequencies <= self.highest)
        values = np.zeros(frequencies.shape)
        values[inside] = self._density(frequencies[inside])
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ModelError("a spectral density must be finite and not negative")
        return values
