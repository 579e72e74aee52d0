"""The mesh solvers on smooth oscillators drawn at random, each solved once with the default tolerances."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import cumulative_trapezoid

import randvib_lib as rv
from randvib_lib import v, x

from .solvers import duffing, timed, with_decay_rate

CASES = 100


class Case(NamedTuple):
    """An oscillator with its start, and the times and barriers to ask about."""

    system: rv.System
    times: Any
    lower: float | None
    upper: float


def drawn(seed: int) -> Case:
    """One of eight laws. The start's energy is that of up to three standard deviations of the velocity."""
    random = np.random.default_rng([1, seed])
    zeta, strength = random.choice([0.01, 0.01, 0.01, 0.02, 0.05, 0.2]), 10 ** random.uniform(-1, 0)
    spring, damping = [
        (x, v),
        (x + strength * x**3, v),
        (x + strength * (x**2 + x**3), v),
        (strength * x**3 - x, v),
        (sp.tanh(x) + strength * x, v),
        (sp.sin(x) + strength * x, v),
        (x + strength * x**3, v + strength * v**3),
        (x, (x**2 - 1) * v),
    ][seed % 8]
    oscillator = partial(rv.oscillator, 2 * zeta * damping + spring, rv.WhiteNoise(4 * zeta))
    unit = float(rv.stationary.fokker_planck(oscillator()).mean(v**2)) ** 0.5
    places = np.linspace(-30, 30, 60_001)
    potential = cumulative_trapezoid(sp.lambdify(x, spring)(places), places, initial=0)

    def turning_points(speed: float) -> Any:
        return places[potential <= potential.min() + (unit * speed) ** 2 / 2][[0, -1]]

    speed, span = random.uniform(0, 3) * (random.random() < 0.8), 3 * 200 ** random.random()
    start = (turning_points(speed)[1], 0) if random.random() < 0.5 else (turning_points(0)[1], unit * speed)
    # The barriers lie within the reach of the noise.
    lower, upper = turning_points(speed + random.uniform(0.3, 2) * min(1, (2 * zeta * span) ** 0.5))
    times = np.linspace(0, span, random.choice([2, 8, 61, 201]))[1:]
    return Case(oscillator(initial=start), times, lower if random.random() < 0.5 else None, upper)


def first_passage(case: Case) -> Any:
    """The probabilities and the decay rate."""
    system, times, lower, upper = case
    return with_decay_rate(partial(rv.passage.backward_equation, system, times, lower=lower, upper=upper))


SOLVERS: dict[str, Callable[[Case], Any]] = {
    "stationary": lambda case: rv.stationary.fokker_planck(case.system),
    "transient": lambda case: rv.transient.fokker_planck(case.system, case.times),
    "first passage": first_passage,
}


def main() -> None:
    """Print a Markdown table of processor times, and then each refusal."""
    rv.passage.backward_equation(duffing(0.01, 0), [3], upper=1)  # loads the modules and the kernels
    cases, refusals = [drawn(seed) for seed in range(CASES)], []
    print(f"| {CASES} oscillators | solved | median (s) | nine in ten | slowest |\n|---|--:|--:|--:|--:|")
    for name, solve in SOLVERS.items():
        seconds = []
        for seed, case in enumerate(cases):
            try:
                seconds.append(timed(partial(solve, case), runs=1)[1])
            except (rv.NotApplicable, rv.NotConverged) as refusal:
                refusals.append(f"{name}, case {seed}: {refusal}")
        cells = " | ".join(f"{time:.1f}" for time in np.quantile(seconds, [0.5, 0.9, 1]))
        print(f"| {name} | {len(seconds)} | {cells} |", flush=True)
    print("", *refusals, sep="\n")
