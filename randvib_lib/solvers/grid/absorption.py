"""A first-passage problem on a mesh: the barriers, the start, and a mesh fitted to the way out."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...errors import NoStationaryState, NotApplicable, NotConverged
from ...model.system import System
from ...model.validation import Array
from ..estimate import Estimate
from ..first_passage import Start, safe_set
from .dynamics import Dynamics
from .evolution import blurred
from .fitting import SMOOTH_DEGREES, Layout, Shape, Unbounded, fit, refine, tolerance
from .generator import Barriers, Generator
from .mesh import Mesh
from .scouting import Scouts, scout
from .steady import require_connected, slowest_mode, steady_box
from .swings import sharpened, stays_sharp, swing_box

# How far below the bulk of the density a barrier is looked for.
_DEEPEST = 1e-19

Typical = Callable[[Generator, Array], Array]
Answer = TypeVar("Answer")


class Absorption:
    """The response between absorbing barriers on one state."""

    def __init__(
        self, system: System, lower: Any, upper: Any, of: Any, start: Start, rtol: float, method: str
    ) -> None:
        safe = safe_set(system, lower, upper, of, start)
        self.dynamics = Dynamics(system, method)
        self.start, self.rtol = start, tolerance(rtol)
        if safe.quantity not in system.states or safe.moves:
            raise NotApplicable(f"{method} needs fixed barriers on one of the states; try simulation")
        self.barriers = Barriers(self.dynamics.states.index(safe.quantity), *safe.fixed_levels(method))
        # Without diffusion to smooth it, the noise of a rough solution allows less depth.
        self._share = min(self.rtol, 0.01) / (50 if self.dynamics.kicks else 500)
        self._rests: list[Array] = []
        self._levels = [level for level in self.barriers[1:] if np.isfinite(level)]

    def on(self, mesh: Mesh) -> tuple[Generator, Array]:
        """The generator on the safe part of `mesh`, and the masses at the start."""
        return self._on(mesh, rough=False)[:2]

    def _on(self, mesh: Mesh, rough: bool) -> tuple[Generator, Array, list[Shape]]:
        inner, cut = mesh.within(*self.barriers)
        generator = Generator(self.dynamics, inner, self.barriers)
        if self.start == "rest":
            return generator, generator.initial(), []
        free = Generator(self.dynamics, mesh)
        density = free.density(slowest_mode(free, rough))
        bulk = self._share / 200 * mesh.typical_height(density)
        shape = Shape(density, min(self._floor(generator, density[cut]), bulk))
        if not rough:
            require_connected(self.dynamics, mesh, shape, self._rests)
        return generator, generator.masses(density[cut]), [shape]

    def _floor(self, generator: Generator, density: Array) -> float:
        """The density below which nothing matters: the rarer failure is, the lower."""
        chance = abs(float(generator.failure @ generator.masses(density))) * generator.time_scale(density)
        share = self._share * min(chance, 1.0)
        return max(share, _DEEPEST) * generator.mesh.typical_height(density)

    def layout(self, typical: Typical | None) -> Layout:
        """Cells fitted to the density that `typical` makes of the generator and the start.

        Without `typical` they are fitted to the slowest mode, which has forgotten the start.
        """
        return self._fitted(typical, self._first_box(np.inf)[0])

    def layout_until(self, horizon: float) -> tuple[Layout, float]:
        """Cells for the history up to the `horizon`; and its harmonics, if it stays sharp."""

        def typical(generator: Generator, masses: Array) -> Array:
            return blurred(generator, masses, horizon)

        box, scouts = self._first_box(horizon)
        if scouts is None or not stays_sharp(self.dynamics, box, horizon, radians=30):
            return self._fitted(typical, box), 0.0
        layout, harmonics = sharpened(
            self._fitted(typical, swing_box(scouts)), scouts, self.on, horizon, cells=21
        )
        # An integral over time is smoother than the density.
        return layout, harmonics / 2

    def _safe_limits(self) -> Array:
        limits, (axis, lower, upper) = self.dynamics.limits.copy(), self.barriers
        limits[axis] = np.clip(limits[axis], lower, upper)
        return limits

    def _first_box(self, horizon: float) -> tuple[Array, Scouts | None]:
        """A first guess of the domain, and the paths that made it if the start is known."""
        if self.start == "rest":
            scouts = scout(self.dynamics, self._safe_limits(), horizon)
            self._rests = self.dynamics.rests(box := scouts.box())
            return box, scouts
        (box, self._rests), (axis, lower, upper) = steady_box(self.dynamics), self.barriers
        if not (lower < box[axis, 1] and upper > box[axis, 0]):
            raise NotApplicable("the stationary response is almost never between the barriers")
        return box, None

    def _fitted(self, typical: Typical | None, box: Array) -> Layout:
        dynamics, (axis, lower, upper) = self.dynamics, self.barriers
        beyond_barriers = self.start == "stationary" and typical is not None
        limits = dynamics.limits if beyond_barriers else self._safe_limits()
        box = np.clip(box, limits[:, :1], limits[:, 1:])

        def shapes(mesh: Mesh) -> list[Shape]:
            if typical is None:
                generator = Generator(dynamics, mesh, self.barriers)
                density = generator.density(slowest_mode(generator, rough=True))
                return [Shape(density, self._floor(generator, density))]
            generator, masses, found = self._on(mesh, rough=True)
            density, inside = np.zeros(mesh.shape), typical(generator, masses)
            density[mesh.within(axis, lower, upper)[1]] = inside
            found.append(Shape(density, self._floor(generator, inside)))
            return found

        marks = [(axis, level) for level in self._levels]
        marks += [(0, dynamics.start[0])] * (len(box) == 1)
        layout = fit(dynamics, shapes, box, limits, dynamics.peaks(self._rests), marks, finest=1 / 4)
        # Probabilities are integrals, and converge at a lower degree than densities.
        layout.degrees = SMOOTH_DEGREES if dynamics.is_smooth_oscillator else (6,)
        if dynamics.kicks and len(box) == 2:
            layout.degrees = (4,) if self.start == "rest" else (5,)
        if beyond_barriers:
            require_connected(dynamics, layout.rough, layout.shapes[0], self._rests)
        if not np.isin(self._levels, layout.edges[axis]).any():
            raise NotApplicable(
                "the response does not come near a barrier: its density there is below about 1e-14 of the "
                "peak, which a mesh cannot resolve. Move the barrier closer, or allow more time"
            )
        # The solution is singular where the motion grazes a barrier.
        layout.corners += [(axis, level, 5.0) for level in self._levels]
        if dynamics.is_oscillator and axis == 0:
            layout.corners.append((1, 0.0, 2.0))
        return layout

    def converged(self, typical: Typical | None, solve: Callable[[Mesh], Array], name: str) -> Estimate:
        """Positive numbers from ever finer meshes, once two agree. `solve` appends its share of loss."""

        def gaps(fine: Array, coarse: Array) -> dict[str, float]:
            return {name: float(np.max(np.abs(coarse - fine)[:-1] / np.maximum(fine[:-1], 1e-300)))}

        def attempt() -> tuple[Estimate, float]:
            fine, coarse = refine(self.dynamics, self.layout(typical), solve, gaps, self.rtol)
            lost = abs(fine[-1])
            return Estimate(fine, np.maximum(np.abs(fine - coarse), max(self.rtol / 10, lost) * fine)), lost

        return self.held(attempt)[0][:-1]

    def held(self, attempt: Callable[[], tuple[Answer, float]]) -> tuple[Answer, float]:
        """The first `attempt` that loses, through the ends of its domain, only a small share of what fails.

        An attempt asks for its layout, and returns its answer and that share, which belongs in the error.
        """
        for _ in range(3):
            answer, lost = attempt()
            if lost <= self.rtol / 2:
                return answer, lost
            # Under rare impulses the bulk is a spike, and a floor set by its height cuts off too much.
            self._share /= 100
        raise NotConverged(
            f"{self.dynamics.method} found no domain that holds the response: for each path that fails, "
            f"{lost:.2g} leave the mesh elsewhere. Try simulation"
        )

    def decay_rate(self) -> Estimate:
        """The lowest eigenvalue, as the slowest mode's outflow, which keeps its digits when it is tiny."""

        def solve(mesh: Mesh) -> Array:
            generator = Generator(self.dynamics, mesh.within(*self.barriers)[0], self.barriers)
            masses = slowest_mode(generator)
            return np.array([generator.failure @ masses, generator.share_lost(masses)])

        try:
            return self.converged(None, solve, "the decay rate")[0]
        except Unbounded:
            raise self.unbounded("no limiting decay rate") from None

    def unbounded(self, consequence: str) -> NotApplicable:
        """The error for survivors that settle in no domain."""
        if self.start == "stationary":
            return NoStationaryState("the response settles in no domain, so it has no stationary start")
        return NotApplicable(f"{consequence}: the paths that survive wander off without bound")
