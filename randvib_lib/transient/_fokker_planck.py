"""The Fokker-Planck or Kolmogorov-Feller equation from a known start, solved to a stated accuracy."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, NotApplicable
from ..model.system import System
from ..model.validation import Array, time_grid
from ..solvers.grid.accuracy import Accuracy
from ..solvers.grid.dynamics import Dynamics
from ..solvers.grid.evolution import Evolution, blurred, evolve
from ..solvers.grid.field import Field
from ..solvers.grid.fitting import SMOOTH_DEGREES, Shape, fit, refine, tolerance
from ..solvers.grid.generator import Generator
from ..solvers.grid.mesh import Mesh
from ..solvers.grid.response import MeshResponse
from ..solvers.results import Transient

_METHOD = "the Fokker-Planck solver"
_MOST_TIMES = 501


class MeshTransient(MeshResponse, Transient):
    """Densities on a mesh. `edges` maps each state to its cells' edges; `degree` is theirs."""


def fokker_planck(
    system: System, times: ArrayLike, *, rtol: float = 0.01, tail: float | None = None
) -> MeshTransient:
    """The distribution of one or two states at up to 501 `times`, from the system's initial state.

    The equation, the loads and the mesh are those of `stationary.fokker_planck`. The system must not
    change with time. Under impulses alone it must start at an equilibrium; the chance that it is still
    there is an atom, which counts in the moments, `sf` and `cdf`, but not in the densities.

    At all times, moments up to the fourth meet rtol / 100 (rtol / 10 under impulses) of their largest
    size. At the last time, densities and crossing rates meet `rtol` down to `tail` times their peak.
    Earlier densities are sharper, and may be less accurate: their errors say so.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x
    >>> brownian = rv.System([x], [0], [1])
    >>> rv.transient.fokker_planck(brownian, [1, 2]).mean(x**2).value.round(3)
    array([1., 2.])
    """
    grid = time_grid(times)
    if grid[-1] == 0 or grid.size > _MOST_TIMES:
        raise ModelError(f"times must reach beyond zero, and are limited to {_MOST_TIMES}")
    dynamics = Dynamics(system, _METHOD)
    accuracy = Accuracy.of(dynamics, tolerance(rtol), tail, 1e-4)
    box = dynamics.scout(dynamics.limits, grid[-1])
    if not dynamics.noise and not dynamics.waits(box):
        raise NotApplicable(
            "until the first impulse the response is a moving point, which a mesh cannot hold; "
            "start at an equilibrium, or try simulation"
        )
    dynamics.require_no_sticking(box)
    peaks = dynamics.peaks(dynamics.rests(box))
    probes = grid[np.unique(np.geomspace(1, grid.size, 16).round().astype(int)) - 1]
    early = max(grid[grid > 0][0], grid[-1] / 30)
    # A smooth oscillator has not gone far by then, so a part of the mesh will do.
    near = np.tile([-np.inf, np.inf], (len(box), 1))
    if dynamics.is_smooth_oscillator:
        near = dynamics.scout(dynamics.limits, early)
        near += np.outer(np.ptp(near, axis=1), [-0.75, 0.75])

    def shapes(mesh: Mesh) -> list[Shape]:
        generator = Generator(dynamics, mesh)
        found = [accuracy.shape(mesh, blurred(generator, generator.initial(), grid[-1], steps=16))]
        if early < grid[-1] / 2:
            density = _early_density(dynamics, mesh, early, near)
            found.append(Shape(density, 1e-4 * mesh.typical_height(density)))
        return found

    layout = fit(dynamics, shapes, box, dynamics.limits, peaks)
    if dynamics.is_smooth_oscillator:
        layout.degrees = SMOOTH_DEGREES

    def solve(mesh: Mesh) -> Field:
        generator = Generator(dynamics, mesh)
        start = generator.initial()

        def field(evolution: Evolution, when: Array) -> Field:
            masses = evolution.masses(when)
            masses[when == 0] = start
            return Field(dynamics, mesh, generator.density(masses), masses[:, -1].copy(), when)

        def gap(*pair: Evolution) -> float:
            gaps = accuracy.gaps(field(pair[0], probes), field(pair[1], probes), peaks)
            return float(np.max([gap for name, gap in gaps.items() if "range" not in name]))

        found, _ = evolve(generator, start, layout.envelope(mesh), grid, lambda e: e, gap, accuracy.rtol)
        return field(found, grid)

    fine, coarse = refine(dynamics, layout, solve, partial(accuracy.gaps, peaks=peaks), accuracy.rtol)
    result = MeshTransient(system, _METHOD, grid)
    result._hold(fine, coarse, accuracy.floor)
    return result


def _early_density(dynamics: Dynamics, mesh: Mesh, time: float, box: Array) -> Array:
    """The density at about `time`, solved for on the cells that touch `box`."""
    part, cuts = mesh, []
    for axis, (edges, (low, high)) in enumerate(zip(mesh.edges, box, strict=True)):
        ends = edges[edges <= low].max(initial=edges[0]), edges[edges >= high].min(initial=edges[-1])
        part, cut = part.within(axis, *ends)
        cuts.append(cut[axis])
    generator, density = Generator(dynamics, part), np.zeros(mesh.shape)
    density[tuple(cuts)] = blurred(generator, generator.initial(), time)
    return density
