"""Design-point excitations: time to the answer, beside OpenTURNS's FORM on the same compiled limit state."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

import randvib_lib as rv
from randvib_lib import t, v, x

SIGMA = math.sqrt(1 / (2.7 * math.pi**2))


def _bouc_wen(alpha: float) -> rv.System:
    """Koo and Der Kiureghian's Example 3.5."""
    q = sp.Symbol("q")
    force = 0.3 * math.pi * v + 9 * math.pi**2 * (alpha * x + (1 - alpha) * q)
    law = rv.hysteresis.bouc_wen(q, v, yield_level=SIGMA)
    return rv.oscillator(force, rv.WhiteNoise.from_two_sided_rad(1), internal={q: law})


def _timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result


def _openturns(found: Any, solver_name: str, adjoint: bool) -> str:
    """The index from OpenTURNS's search, started at the origin. Differences are evaluated in one batch."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    size = found.point.size
    options: dict[str, Any] = {"func_sample": lambda u: found.limit_state(np.asarray(u))[:, None]}
    if adjoint:
        options["gradient"] = lambda u: found.gradient(np.asarray(u))[:, None]
    margin = ot.CompositeRandomVector(ot.PythonFunction(size, 1, **options), ot.RandomVector(ot.Normal(size)))
    solver = getattr(ot, solver_name)()
    solver.setStartingPoint([0.0] * size)
    solver.setMaximumCallsNumber(10**6)
    solver.setMaximumTimeDuration(20)
    solver.setCheckStatus(False)
    search = ot.FORM(solver, ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0))
    try:
        search.run()
    except (RuntimeError, TypeError):
        return "not converged"
    return f"{search.getResult().getHasoferReliabilityIndex():.4f}"


def _design_points() -> None:
    print("Bouc-Wen oscillator, 400 pulses, level 3 sigma; processor time once compiled.\n")
    print("| alpha | search | index | time | times ours |\n|---|---|---|---|---|")
    for alpha in (0.5, 0.1):
        work = partial(rv.reliability.design_point, _bouc_wen(alpha), x, level=3 * SIGMA, time=8, dt=0.02)
        ours, found = _timed(work, 9)
        print(f"| {alpha} | design_point, {found.calls} paths | {found.beta:.4f} | {1e3 * ours:.0f} ms | 1 |")
        for solver, adjoint in [("AbdoRackwitz", False), ("AbdoRackwitz", True), ("Cobyla", False)]:
            seconds, index = _timed(partial(_openturns, found, solver, adjoint))
            name = f"OpenTURNS, {solver}" + ", given our adjoint" * adjoint
            print(f"| {alpha} | {name} | {index} | {seconds:.2f} s | {seconds / ours:.0f} |", flush=True)
    print("\nOpenTURNS is stopped after 20 s by the clock.")


def _first_excursion() -> None:
    envelope = sp.Piecewise((t**2 / 25, t < 5), (1, t < 10), (sp.exp(-(t - 10) / 2), True))
    ground = rv.WhiteNoise.from_two_sided_rad(1).kanai_tajimi(2 * math.pi, 0.6) * envelope
    laws = [partial(rv.hysteresis.bouc_wen, yield_level=sigma / 4) for sigma in (0.562, 0.481)]
    frame = rv.shear_frame([2, 1], [20, 10], [4, 2], ground=ground, hysteresis=laws, post_yield=0.1)
    times = np.arange(22, 57) / 4
    work = partial(rv.reliability.excursions, frame, frame.drifts[1], level=6.3, times=times, dt=0.025)
    first, _ = _timed(work)
    seconds, found = _timed(work)
    print(f"\nHysteretic frame: 35 design points in {seconds:.2f} s ({first:.1f} s at first).\n")
    print("| sampler, to 5 % | probability | samples | evaluations | time |\n|---|---|---|---|---|")
    for method, roots in [("importance", "all"), ("conditional", "all"), ("conditional", "one")]:
        seconds, result = _timed(partial(found.first_excursion, method, roots=roots, seed=1))
        name = method + f", {roots} root{'s' * (roots == 'all')}" * (method == "conditional")
        print(f"| {name} | {result:.3g} | {result.samples:,} | {result.calls:,} | {seconds:.2f} s |")


def main() -> None:
    """Print both tables."""
    _design_points()
    _first_excursion()
