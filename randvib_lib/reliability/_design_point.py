"""The most likely load that brings a response to a level, and what follows from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..errors import ModelError, NotApplicable, NotConverged
from ..model.system import System
from ..model.validation import Array, finite, numbers, one_of, positive, whole
from ..solvers.estimate import Estimate
from ..solvers.normal import standard_density
from ._nataf import FARTHEST
from ._paraboloid import paraboloid
from ._pulses.history import Excitation
from ._pulses.mirror import mirror_direction
from ._pulses.response import MOST_SUBSTEPS, PulseResponse
from ._pulses.sampling import Sampled, Sampler
from ._pulses.search import Foothold, Surface
from ._result import Reliability

_MOST_CURVATURES = 3000
# What halving the integration step may move the surface by, in standard deviations.
_STEP_ERROR = 3e-3


class DesignPoint(Reliability, Excitation):
    """The nearest failing point: its index `beta`, FORM's `probability`, and its `load` and `response`.

    `parameters` are the design values, `sensitivity` the slopes of beta by each of them, and `slope` that
    by the level. `misalignment` is the sine of the angle between the point and the surface's normal.
    It need not vanish where the force has kinks; beta is then good to a few parts in a thousand.
    """

    def __init__(self, response: PulseResponse, level: float, found: Foothold, calls: int) -> None:
        Excitation.__init__(self, response, level, found.point)
        if found.distance > FARTHEST:
            raise NotConverged(f"the level is {found.distance:.3g} standard deviations away: out of reach")
        failing = bool(found.point @ found.gradient < 0)
        Reliability.__init__(self, "FORM", Estimate(special.ndtr(-found.distance)), not failing, calls)
        size = float(np.linalg.norm(found.gradient))
        self.direction = found.point / self.beta if found.distance > 1e-3 else found.gradient / size
        self.slope, self.misalignment = 1 / size, found.misalignment
        by_values = response.slopes(response.run(found.point)[1])[1]
        self.sensitivity = dict(zip(self.parameters, (-by_values / size).tolist(), strict=True))

    def pdf(self, level: ArrayLike | None = None) -> Estimate:
        """FORM's density of the quantity: (2.18) at this level, and the extrapolation (2.24) at others."""
        levels = self.level if level is None else numbers("level", level)
        return Estimate(
            self.slope * standard_density(np.asarray(self.beta + self.slope * (levels - self.level)))
        )

    def moved(self, *, level: float | None = None, time: float | None = None) -> DesignPoint:
        """The design point for a nearby level or time, searched for from this one. `dt` is kept."""
        count = self._count if time is None else int(pulse_counts([positive("time", time)], self.dt)[0])
        response = self._response if count <= self._response.count else self._response.changed(count=count)
        surface = Surface(response, self.level if level is None else finite("level", level), count)
        start, before = response.shifted(self.point, count, count - self._count), response.calls
        return DesignPoint(response, surface.level, surface.nearest([start]), response.calls - before)

    def upcrossing_rate(self, method: str = "shift") -> Estimate:
        """FORM's mean rate of crossing the level upwards, from the wedge between two tangent planes.

        "shift" turns the plane by delaying this load, which is (3.60) in the limit of a small delay. It
        needs a response whose index changes little in a cycle, and its error is the change on merging
        pulses in pairs. "parallel" finds the design points one pulse earlier and later; it holds at any time.
        """
        self._response.formulas.require_smooth()
        one_of("method", method, ("shift", "parallel"))
        if self._count < 4:
            raise NotApplicable("a crossing rate needs four pulses or more")
        density = standard_density(np.asarray(self.beta))
        if method == "shift":
            pulses = self._pulses(self.direction)
            paired = pulses[self._count % 2 :].reshape(self._count // 2, 2, -1).sum(1) / math.sqrt(2)
            fine, coarse = _turning(pulses, self.dt), _turning(paired, 2 * self.dt)
            return Estimate(fine, fine - coarse) * (density / math.sqrt(2 * math.pi))
        points = [self.moved(time=self.time - self.dt), self, self.moved(time=self.time + self.dt)]
        chords = np.linalg.norm(np.diff(padded_directions(points), axis=0), axis=1)
        turning = float(np.arcsin(chords / 2).sum()) / self.dt
        approach = (points[0].beta - points[2].beta) / (2 * self.dt)
        ratio = np.asarray(approach / max(turning, 1e-300))
        return Estimate(density * (turning * standard_density(ratio) + approach * special.ndtr(ratio)))

    def curvatures(self) -> tuple[Array, Array]:
        """The principal curvatures in falling order, and their axes as rows. Positive ones reduce failure.

        They come from differences of the adjoint gradient, so the force must be free of kinks.
        """
        if self._response.model.kinked:
            raise NotApplicable("the force has kinks, so the surface has no curvatures; use sample()")
        size = whole("the number of variables for curvatures", self.point.size, most=_MOST_CURVATURES)
        step = 1e-4
        rows = [self.gradient(self.point + e) - self.gradient(self.point - e) for e in step * np.eye(size)]
        hessian = self.slope * (np.array(rows) + np.array(rows).T) / (4 * step)
        basis = np.linalg.qr(self.direction[:, None], mode="complete")[0][:, 1:]
        curvatures, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        return curvatures[::-1], (basis @ axes).T[::-1]

    def sorm(self, formula: str = "exact") -> Estimate:
        """The probability beyond the paraboloid of these curvatures, by a formula of `paraboloid`."""
        return Estimate(paraboloid(self.beta, self.curvatures()[0], formula))

    def sample(
        self,
        method: str = "importance",
        *,
        cov: float = 0.05,
        seed: Any = None,
        roots: str = "all",
        max_samples: int = 1_000_000,
    ) -> Sampled:
        """The probability itself, sampled until its coefficient of variation is `cov`.

        The methods are "importance" (4.3), "orthogonal-plane" (4.12), "directional" (4.11) and "crude".
        Each line through the orthogonal plane is scanned for `roots="all"`. The report's `roots="one"` takes
        a tenth of the evaluations, but is biased if lines meet the surface more than once. Lines suit
        yielding systems. A lightly damped hardening spring gives rare, large values and a doubtful error.
        """
        sampler = guided_sampler([self], seed, roots)
        methods = {"orthogonal-plane": sampler.plane, "importance": sampler.importance}
        methods |= {"directional": sampler.directional, "crude": sampler.crude}
        return sampler.mean(methods[one_of("method", method, methods)], cov, max_samples)

    def sample_rate(
        self, *, cov: float = 0.1, seed: Any = None, roots: str = "all", max_samples: int = 1_000_000
    ) -> Sampled:
        """The mean up-crossing rate itself, sampled on the orthogonal plane (4.15); otherwise as `sample`."""
        self._response.formulas.require_smooth()
        sampler = guided_sampler([self], seed, roots)
        return sampler.mean(sampler.plane_rate, cov, max_samples)

    def _rows(self) -> list[tuple[str, str]]:
        event = ("event", f"{self._response.formulas.quantity} ≥ {self.level:.5g} at t = {self.time:g}")
        design = [(f"design value of {key}", f"{value:.5g}") for key, value in self.parameters.items()]
        return [event, *super()._rows(), ("variables", f"{self.point.size:,}"), *design]

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self._pictures()


def design_point(
    system: System,
    of: Any = None,
    *,
    level: float,
    time: float,
    dt: float | None = None,
    parameters: Mapping[Any, Any] | None = None,
    correlation: Any = None,
    substeps: int | None = None,
    start: ArrayLike | None = None,
    restarts: int = 2,
) -> DesignPoint:
    """The most likely load for which `of` reaches `level` at `time` (Koo and Der Kiureghian 2003).

    Each white noise becomes standard normal pulses u of length `dt`, shortened if need be to divide `time`.
    The design point is the nearest u that reaches the level, and FORM's probability of exceeding it is
    Phi(-beta), with beta = |u|. Loads may be filtered, modulated or recorded. `parameters` gives the system's
    free symbols as numbers, or as scipy.stats laws with a `correlation` as in `form`.

    Runge-Kutta's rule takes `substeps` steps in a pulse: by default enough to fix beta to 0.003. The pulses
    themselves smooth the noise, which raises beta by about (omega dt)**2 / 24 of itself.

    The search begins from the mirror image and from the answer of the system linearised at rest, or from the
    point `start`. It then tries the best load faster and slower, `restarts` times. If these disagree it
    searches more widely. It raises `NotConverged` rather than return a point that is not a local minimum. No
    search can rule out a nearer one, least of all for a path that passes from one well to another.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x, v
    >>> duffing = rv.oscillator(v / 2 + x + x**3, rv.WhiteNoise(intensity=1))
    >>> round(rv.reliability.design_point(duffing, x, level=2, time=30, dt=0.02).beta ** 2, 1)
    12.0
    """
    response = PulseResponse(system, of, positive("time", time), dt, substeps, parameters, correlation)
    starts = None if start is None else [numbers("start", start)]
    if starts and (starts[0].shape != (response.size(response.count),) or not np.isfinite(starts[0]).all()):
        raise ModelError(f"start must be a point of {response.size(response.count)} finite numbers")
    return search(
        response, finite("level", level), response.count, starts, whole("restarts", restarts, 0, 50)
    )


def mirror_image(
    system: System,
    of: Any = None,
    *,
    level: float,
    time: float,
    dt: float | None = None,
    substeps: int | None = None,
) -> Excitation:
    """The load that plays backwards a free vibration from `level`, scaled to reach that level at `time`.

    For x'' + c(x, v) v + R(x) = white noise it is 2 c v on the reversed path, (3.15). That is the design
    point if `time` is long and c is constant or depends on the energy alone. Internal states add the force
    (3.51), several masses are released in their first mode (3.54), and the force is passed backwards through
    modulation and filters (3.42). In those cases it is only a start. The arguments are as in `design_point`.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x, v
    >>> linear = rv.oscillator(v / 2 + x, rv.WhiteNoise(intensity=1))
    >>> round(float(np.linalg.norm(rv.reliability.mirror_image(linear, level=3, time=30).point)), 2)
    3.0
    """
    response = PulseResponse(system, of, positive("time", time), dt, substeps, None, None)
    surface = Surface(response, finite("level", level), response.count)
    with np.errstate(all="ignore"):
        points, excess = surface.along(mirror_direction(response, surface.level, response.count))
    crossed = np.flatnonzero(excess * excess[0] <= 0)
    if crossed.size and crossed[0]:
        near, far = points[crossed[0] - 1], points[crossed[0]]
        share = optimize.brentq(lambda s: response.run(near + s * (far - near))[0] - surface.level, 0, 1)
        return Excitation(response, surface.level, near + share * (far - near))
    raise NotApplicable("no multiple of the mirror image reaches the level at this time; use design_point")


def search(
    response: PulseResponse, level: float, count: int, starts: list[Array] | None, restarts: int
) -> DesignPoint:
    """The design point after `count` pulses, with the integration step refined until it no longer matters."""
    flat, before = response.formulas.linear and not response.parameters.size, response.calls
    while True:
        found = Surface(response, level, count).nearest(starts, 0 if flat else restarts)
        if not response.chooses_substeps:
            break
        finer = response.changed(substeps=2 * response.substeps)
        if abs(finer.run(found.point)[0] - level) < _STEP_ERROR * np.linalg.norm(found.gradient):
            break
        if finer.substeps > MOST_SUBSTEPS:
            raise NotConverged(f"the response still depends on the step with {MOST_SUBSTEPS} substeps")
        response, starts, restarts = finer, [found.point], 0
    _require_sound(response, level, found)
    return DesignPoint(response, level, found, response.calls - before)


def _require_sound(response: PulseResponse, level: float, found: Foothold) -> None:
    size = float(np.linalg.norm(found.gradient))
    with np.errstate(all="ignore"):
        ahead, behind, opposite = (
            response.run(point)[0]
            for point in (
                *(found.point + side * 0.02 / size * found.gradient for side in (1, -1)),
                -found.point,
            )
        )
    if response.model.kinked and not abs((ahead - behind) / (0.04 * size) - 1) < 0.2:
        raise NotConverged(
            "the response does not follow its gradient near the design point. Smooth any step in the force, "
            "for instance sign(v) to tanh(v / v0)"
        )
    if found.distance > 0.1 and abs(opposite - level) < 1e-3 * size:
        raise NotApplicable(
            f"the opposite load brings {response.formulas.quantity} to the level as well, so there are two "
            "design points. Analyse each side, such as x and -x for |x|, and add the probabilities"
        )


def _turning(pulses: Array, dt: float) -> float:
    """How fast a unit vector of pulses turns when it is delayed. Each end has half a pulse more."""
    squares = (np.diff(pulses, axis=0) ** 2).sum(1)
    return math.sqrt(squares.sum() + (squares[0] + squares[-1]) / 2) / dt


def pulse_counts(times: ArrayLike, dt: float) -> Any:
    """The number of pulses up to each time, which must end one."""
    ratios = np.asarray(times) / dt
    if np.abs(ratios - np.round(ratios)).max() > 1e-6 or ratios.min() < 0.5:
        raise ModelError(f"every time must be a positive whole multiple of dt = {dt:g}")
    return np.round(ratios).astype(np.int64)


def padded_directions(points: list[DesignPoint]) -> Array:
    """The unit vectors as rows, with zeros for the pulses that come after each one's time."""
    size = points[-1].point.size
    return np.array([np.pad(point.direction, (0, size - point.point.size)) for point in points])


def guided_sampler(points: list[DesignPoint], seed: Any, roots: str) -> Sampler:
    """The sampler of failure at any of these design points' times."""
    last, counts = points[-1], np.array([point._count for point in points])
    betas, slopes = np.array([[point.beta, 1 / point.slope] for point in points]).T
    return Sampler(last._response, last.level, counts, betas, padded_directions(points), slopes, seed, roots)
