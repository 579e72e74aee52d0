"""What `rtol` and `tail` ask of a density, and how far two solutions are from meeting it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.validation import Array, between
from ..quadrature import composite_rule
from .dynamics import Dynamics
from .field import Field
from .fitting import Shape
from .mesh import Mesh


@dataclass(frozen=True)
class Accuracy:
    """Densities to `rtol` down to `tail` of their peak, and moments `moments` times better.

    The domain may end where the density has fallen to `floor` of its typical height.
    """

    rtol: float
    tail: float
    moments: float
    floor: float

    @classmethod
    def of(cls, dynamics: Dynamics, rtol: float, tail: Any, usual: float) -> Accuracy:
        """The caller's wishes, with the `usual` tail for white noise where there is none."""
        if tail is None:
            tail = 1e-4 if dynamics.kicks else usual
        tail = between("tail", tail, 1e-20, 0.1)
        moments = 10.0 if dynamics.kicks else 100.0
        return cls(rtol, tail, moments, min(tail, 1e-4) * min(rtol, 0.01) / (300 if dynamics.kicks else 1000))

    def shape(self, mesh: Mesh, density: Array) -> Shape:
        """`density` with its floor."""
        return Shape(density, self.floor * mesh.typical_height(density))

    def gaps(self, fine: Field, coarse: Field, peaks: list[Array]) -> dict[str, float]:
        """The rtol that each kind of answer meets."""
        gaps = density_gaps(fine, coarse, self.tail, peaks)
        return gaps | {"a moment": self.moments * moment_gap(fine, coarse)}


def moment_gap(fine: Field, coarse: Field) -> float:
    """The largest change in a state's first four moments, in units of their largest natural sizes."""
    gaps = []
    for axis in range(len(fine.mesh.axes)):
        last = fine.density if fine.times is None else fine.density[-1]
        about = fine.mesh.spread(last, axis)[0]
        ours, theirs = (field.moments(axis, about).reshape(4, -1) for field in (fine, coarse))
        second, fourth = np.abs(ours[[1, 3]]).max(axis=1)
        gaps.append(np.abs(ours - theirs).max(axis=1) / [second**0.5, second, fourth**0.75, fourth])
    return float(np.max(gaps))


def density_gaps(fine: Field, coarse: Field, depth: float, peaks: list[Array]) -> dict[str, float]:
    """The largest relative changes in the marginals and the crossing rate, down to `depth` of their peaks.

    Under impulses alone the density can be infinite at an equilibrium, so the close neighbourhoods of
    these `peaks` are left out. Of a history, only the last time is looked at.
    """
    gaps = {}
    fine, coarse = (
        Field(f.dynamics, f.mesh, f.density if f.times is None else f.density[-1]) for f in (fine, coarse)
    )
    for axis, state in enumerate(fine.dynamics.states):
        levels = composite_rule(coarse.mesh.edges[axis], 3)[0]
        for pole in peaks:
            levels = levels[np.abs(levels - pole[axis]) > fine.mesh.spread(fine.density, axis)[1] / 10]
        questions = {f"the density of {state}": Field.pdf}
        if axis == 0 and fine.dynamics.is_oscillator:
            questions[f"the crossing rate of {state}"] = Field.upcrossing_rate
        for name, question in questions.items():
            ours, theirs = question(fine, levels, axis), question(coarse, levels, axis)
            peak = ours.max()
            if question is Field.upcrossing_rate:
                # While a narrow density moves down, its upcrossings are all in a far tail.
                peak = max(peak, fine.upcrossing_rate(levels, axis, -1).max())
            gaps[name] = float(np.max(np.abs(ours - theirs) / np.maximum(ours, depth * peak)))
        cut_off = fine.at_ends(fine.density, axis) / fine.pdf(levels, axis).max()
        gaps[f"the range of {state}"] = float(cut_off / depth)
    return gaps
