"""The mesh solvers: their accuracy against processor time, with Monte Carlo beside them."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import randvib_lib as rv
from randvib_lib import v, x

PERIODS = 2 * np.pi * np.array([5, 10, 20])


def timed(work: Callable[[], Any], runs: int = 3) -> tuple[Any, float]:
    """The result of `work`, and the least processor seconds that it took in some `runs`."""
    least = np.inf
    for _ in range(runs):
        start = time.process_time()
        result = work()
        least = min(least, time.process_time() - start)
    return result, least


def with_decay_rate(solve: Callable[[], Any]) -> tuple[Any, Any]:
    """A first passage, and its decay rate, which is a second solve."""
    result = solve()
    return result, result.decay_rate


def gap(found: Any, truth: Any) -> float:
    """The largest relative error."""
    return float(np.max(np.abs(np.asarray(found) / np.asarray(truth) - 1)))


def table(header: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table whose last column is a time."""
    print("| " + " | ".join([*header, "core-seconds"]) + " |\n" + "|---" * (len(header) + 1) + "|")
    for *cells, seconds in rows:
        texts = [cell if isinstance(cell, str) else f"{cell:.0e}" for cell in cells]
        print("| " + " | ".join([*texts, f"{seconds:.1f}"]) + " |", flush=True)
    print()


def duffing(zeta: float, hardening: float, load: Any = None) -> rv.System:
    """Under the default load the velocity has unit variance."""
    return rv.oscillator(2 * zeta * v + x + hardening * x**3, load or rv.WhiteNoise(4 * zeta))


def stationary_targets() -> None:
    """Targets: moments to 1e-4, and rates to 2 % down to 1e-8 of their peak, in 5 s."""
    cases = {
        "linear, damping ratio 0.01": duffing(0.01, 0),
        "Duffing, 0.01": duffing(0.01, 0.5),
        "Duffing, 0.1": duffing(0.1, 0.5),
        "double well, 0.01": rv.oscillator(0.02 * v - x + x**3 / 10, rv.WhiteNoise(0.04)),
        "SI units, stiffness 1e7": rv.oscillator(64 * v + 1e7 * x + 1e13 * x**3, rv.WhiteNoise(1e3)),
    }
    rows = []
    for name, system in cases.items():
        result, seconds = timed(partial(rv.stationary.fokker_planck, system))
        exact = rv.stationary.exact(system)
        levels = np.linspace(result.edges[x][0], result.edges[x][-1], 400)
        rates = exact.upcrossing_rate(levels).value
        seen = rates > 1e-8 * rates.max()
        moments = max(gap(result.mean(q), exact.mean(q)) for q in (x**2, v**2, x**4, v**4))
        rows.append([name, moments, gap(result.upcrossing_rate(levels[seen]), rates[seen]), seconds])
    table(["stationary, against the exact solution", "moments", "rates down to 1e-8"], rows)


def passage_targets() -> None:
    """Targets: 1 % in 5 s. The integral equation, itself good to 0.1 %, is the reference."""
    rows = []
    for zeta, level, start in [
        (0.01, 2, "rest"),
        (0.01, 2, "stationary"),
        (0.01, 4, "rest"),
        (0.01, 6, "rest"),
        (0.01, 6, "stationary"),
        (0.1, 3, "rest"),
    ]:
        arguments: dict[str, Any] = {"times": PERIODS, "upper": level, "start": start}
        solve = partial(rv.passage.backward_equation, duffing(zeta, 0), **arguments)
        (result, rate), seconds = timed(partial(with_decay_rate, solve))
        reference = rv.passage.integral_equation(duffing(zeta, 0), **arguments)
        last = float(reference.probability[-1])
        held = reference.probability.value >= np.clip(1e-7, last / 100, last)
        errors = gap(result.probability[held], reference.probability[held]), gap(rate, reference.decay_rate)
        rows.append([f"damping ratio {zeta}, barrier {level}, {start}", *errors, seconds])
    table(["first passage, linear oscillator", "probabilities", "decay rate"], rows)


def nonlinear_passage() -> None:
    """No exact answer is known, so a run with a tenth of the tolerance is the reference."""
    noise, wells = rv.WhiteNoise(0.04), 0.02 * v - x + x**3 / 10
    cases = {
        "Duffing, rest": (duffing(0.01, 0.5), 3.2, "rest"),
        "Duffing, stationary": (duffing(0.01, 0.5), 3.2, "stationary"),
        "van der Pol, rest": (rv.oscillator(0.02 * (x**2 - 1) * v + x, noise), 4.0, "rest"),
        "double well, in a well": (rv.oscillator(wells, noise, initial=(10**0.5, 0)), 5.8, "rest"),
        "double well, on its hill": (rv.oscillator(wells, noise), 5.3, "rest"),
    }
    rows = []
    for name, (system, level, start) in cases.items():
        solve = partial(rv.passage.backward_equation, system, PERIODS, lower=-level, upper=level, start=start)
        (result, rate), seconds = timed(partial(with_decay_rate, solve))
        finer = solve(rtol=0.001)
        errors = gap(result.probability[-1], finer.probability[-1]), gap(rate, finer.decay_rate)
        rows.append([name, float(result.probability[-1]), *errors, seconds])
    table(["first passage, damping ratio 0.01", "last probability", "its error", "decay rate"], rows)


def transients() -> None:
    """Sixteen periods from rest. A run with a tenth of the tolerance is the reference."""
    cases = {
        "linear, 0.01": duffing(0.01, 0),
        "Duffing, 0.01": duffing(0.01, 0.5),
        "Duffing, 0.05": duffing(0.05, 0.5),
        "double well, 0.01": rv.oscillator(
            0.02 * v - x + x**3 / 10, rv.WhiteNoise(0.04), initial=(10**0.5, 0)
        ),
    }
    rows = []
    for name, system in cases.items():
        solve = partial(rv.transient.fokker_planck, system, np.linspace(0, 100, 51))
        result, seconds = timed(solve)
        ours, finer = (run.mean(x**2).value for run in (result, solve(rtol=0.001)))
        rows.append([name, np.abs(ours - finer).max() / finer.max(), seconds])
    table(["transient, damping ratio", "mean square"], rows)


def released() -> None:
    """Ten periods at a damping ratio of 0.01. A run with a tenth of the tolerance is the reference."""
    cases = {
        "linear, from 1.5": (x, (1.5, 0), 4),
        "linear, from 3": (x, (3, 0), 4),
        "linear, from 5": (x, (5, 0), 5.5),
        "Duffing, from 2": (x + x**3 / 2, (2, 0), 2.6),
        "Duffing, struck at 2": (x + x**3 / 2, (0, 2), 2.6),
        "van der Pol, on its cycle": (x + 0.02 * (x**2 - 2) * v, (2, 0), 4),
        "double well, on its hill": (x**3 / 10 - x, (0, 0), 5.3),
        "double well, from 4": (x**3 / 10 - x, (4, 0), 5.3),
    }
    times, moments, failures = np.linspace(0, 20 * np.pi, 101), [], []
    for name, (force, start, level) in cases.items():
        system = rv.oscillator(0.02 * v + force, rv.WhiteNoise(0.04), initial=start)
        solve = partial(rv.transient.fokker_planck, system, times)
        result, seconds = timed(solve)
        ours, finer = (run.mean(x**4).value for run in (result, solve(rtol=0.001)))
        moments.append([name, np.abs(ours - finer).max() / finer.max(), seconds])

        passage = partial(rv.passage.backward_equation, system, times, lower=-level, upper=level)
        (failure, _), seconds = timed(partial(with_decay_rate, passage))
        ours, finer = failure.probability.value, passage(rtol=0.001).probability.value
        held = finer > finer[-1] / 100
        failures.append([name, ours[-1], gap(ours[held], finer[held]), seconds])
    table(["transient, away from rest", "fourth moment"], moments)
    table(["first passage, away from rest", "last probability", "probabilities"], failures)


def impulses() -> None:
    """Target: 1 %. A linear oscillator has exact moments; each run is also set against a finer one."""
    rows = []
    for rate in (1, 0.1, 0.01):
        system = duffing(0.01, 0, rv.Pulses(rate, stats.norm(0, np.sqrt(0.04 / rate))))
        result, seconds = timed(partial(rv.stationary.fokker_planck, system))
        exact = rv.stationary.exact(system)
        rows.append(
            [f"rate {rate}, moments", max(gap(result.mean(q), exact.mean(q)) for q in (x**2, x**4)), seconds]
        )
        passage = partial(rv.passage.backward_equation, system, PERIODS, lower=-1, upper=1)
        failure, seconds = timed(passage)
        rows.append(
            [
                f"rate {rate}, failure from rest",
                gap(failure.probability, passage(rtol=0.002).probability),
                seconds,
            ]
        )
    table(["impulses, damping ratio 0.01", "error"], rows)


def beside_monte_carlo() -> None:
    """The error of each method as its effort grows; for simulation, one standard error."""
    system, rows = duffing(0.01, 0.5), []
    exact = rv.stationary.exact(system)
    for rtol, tail in [(0.1, 1e-4), (0.01, 1e-8)]:
        result, seconds = timed(partial(rv.stationary.fokker_planck, system, rtol=rtol, tail=tail))
        errors = (
            gap(result.variance(), exact.variance()),
            gap(result.upcrossing_rate(2.5), exact.upcrossing_rate(2.5)),
        )
        rows.append([f"mesh, rtol={rtol}, tail={tail:g}", *errors, seconds])

    def sampled(rtol: float) -> list[float]:
        run = rv.stationary.simulation(system, rtol=rtol, seed=1, workers=1)
        return [float(answer.error / answer.value) for answer in (run.variance(), run.upcrossing_rate(2.5))]

    sampled(0.03)  # compiles the kernels
    for rtol in (0.01, 0.003, 0.001):
        standard_errors, seconds = timed(partial(sampled, rtol), runs=1)
        rows.append([f"simulation, rtol={rtol}", *standard_errors, seconds])
    table(["Duffing, damping ratio 0.01", "variance", "rate at 3e-4 of its peak"], rows)


def main() -> None:
    """Print Markdown tables of relative errors and processor times."""
    rv.passage.backward_equation(duffing(0.1, 0), [99], upper=1)  # loads the modules and the kernels
    stationary_targets()
    passage_targets()
    nonlinear_passage()
    transients()
    released()
    impulses()
    beside_monte_carlo()
