"""FORM and sampling beside OpenTURNS: calls of the limit state, and processor time to a 2 % c.o.v."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
import sympy as sp
from scipy import stats

import randvib_lib as rv

COV = 0.02
REPEATS = 15


class Problem(NamedTuple):
    """A limit state in x0, x1, ..., written so that both libraries can parse it."""

    name: str
    formula: str
    laws: list[tuple[Any, Any]]

    @property
    def names(self) -> list[str]:
        return [f"x{i}" for i in range(len(self.laws))]

    @property
    def expression(self) -> sp.Expr:
        return sp.sympify(self.formula, {"min": sp.Min})

    @property
    def variables(self) -> dict[str, Any]:
        return {name: ours for name, (ours, _) in zip(self.names, self.laws, strict=True)}

    def event(self, function: Any) -> Any:
        law = ot.JointDistribution([theirs for _, theirs in self.laws])
        return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)

    def medians(self) -> list[float]:
        return [float(ours.median()) for ours, _ in self.laws]


def normal(mean: float = 0.0, std: float = 1.0) -> tuple[Any, Any]:
    return stats.norm(mean, std), ot.Normal(mean, std)


def lognormal(mean: float, std: float) -> tuple[Any, Any]:
    sigma = math.sqrt(math.log1p((std / mean) ** 2))
    median = mean * math.exp(-(sigma**2) / 2)
    return stats.lognorm(sigma, scale=median), ot.LogNormal(math.log(median), sigma)


def gumbel(mode: float, scale: float) -> tuple[Any, Any]:
    return stats.gumbel_r(mode, scale), ot.Gumbel(scale, mode)


PROBLEMS = [
    Problem("bar in tension", "x0 - x1 / 0.0314159", [lognormal(3e6, 3e5), normal(55000, 5000)]),
    Problem("parabola", "2.5 - (x0 + x1) / sqrt(2) + 0.1 * (x0 - x1)^2", [normal()] * 2),
    Problem("quartic", "x0^4 + 2 * x1^4 - 20", [normal(10, 5)] * 2),
    Problem(
        "cantilever",
        "0.30 - x1 * x2^3 / (3 * x0 * x3)",
        [lognormal(7e10, 4e9), gumbel(290, 25), normal(2.55, 0.03), lognormal(1.45e-7, 8e-9)],
    ),
    Problem(
        "frame",
        "x0 + 2 * x1 + 2 * x2 + x3 - 5 * x4 - 5 * x5",
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
    ),
    Problem("sum of 20", "28 - (" + " + ".join(f"x{i}" for i in range(20)) + ")", [lognormal(1, 0.3)] * 20),
    Problem("two branches", "min(4 - x0, 4.1 + x0 + 0.1 * x1^2)", [normal()] * 2),
    Problem("plane in 100", "6 - (" + " + ".join(f"x{i}" for i in range(100)) + ") / 10", [normal()] * 100),
]


def their_form(problem: Problem, function: Any, solver: Any) -> Any:
    solver.setStartingPoint(problem.medians())
    solver.setMaximumCallsNumber(100_000)
    solver.setMaximumIterationNumber(1000)
    analysis = ot.FORM(solver, problem.event(function))
    analysis.run()
    return analysis.getResult()


def form_row(problem: Problem) -> list[str]:
    """Both get the limit state as a Python function, and so both take differences."""
    function = sp.lambdify(sp.symbols(problem.names), problem.expression, "math")
    ours = rv.reliability.form(function, problem.variables)
    row = [problem.name, f"{ours.beta:.5f}", str(ours.calls)]
    for solver in (ot.AbdoRackwitz, ot.SQP, ot.Cobyla):
        calls: list[None] = []

        def counted(point: Any, calls: list[None] = calls) -> list[float]:
            calls.append(None)
            return [function(*point)]

        if solver is ot.Cobyla and len(problem.laws) > 20:
            row.append("not run")
            continue
        try:
            index = their_form(problem, ot.PythonFunction(len(problem.laws), 1, counted), solver())
            row.append(f"{index.getHasoferReliabilityIndex():.5f} in {len(calls)}")
        except (RuntimeError, TypeError):
            row.append("fails")
    return row


def timed(run: Callable[[int], float]) -> str:
    times, values = [], []
    for seed in range(REPEATS):
        start = time.process_time()
        try:
            values.append(run(seed))
        except (RuntimeError, TypeError):
            return "fails"
        times.append(time.process_time() - start)
        if sum(times) > 4:
            break
    return f"{np.mean(values):.3g} in {np.median(times):.3f} s"


def sampling_row(problem: Problem) -> list[str]:
    """Each library gets the limit state in its own fastest form, a formula that it compiles once."""
    expression, variables = problem.expression, problem.variables
    function = ot.SymbolicFunction(problem.names, [problem.formula])

    def ours(seed: int) -> float:
        return float(rv.reliability.probability(expression, variables, cov=COV, seed=seed))

    def about_the_design_point(seed: int) -> float:
        ot.RandomGenerator.SetSeed(seed)
        analysis = ot.PostAnalyticalImportanceSampling(their_form(problem, function, ot.AbdoRackwitz()))
        analysis.setBlockSize(1000)
        analysis.setMaximumOuterSampling(10_000)
        analysis.setMaximumCoefficientOfVariation(COV)
        analysis.run()
        return analysis.getResult().getProbabilityEstimate()

    def subset(seed: int, count: int = 10_000) -> Any:
        ot.RandomGenerator.SetSeed(seed)
        analysis = ot.SubsetSampling(problem.event(function))
        analysis.setBlockSize(1000)
        analysis.setMaximumOuterSampling(count // 1000)
        analysis.run()
        return analysis.getResult()

    # Subset sampling has no stopping rule, and its cost goes with the inverse square of its c.o.v.
    start = time.process_time()
    pilot = subset(0)
    projected = (time.process_time() - start) * (pilot.getCoefficientOfVariation() / COV) ** 2
    return [problem.name, timed(ours), timed(about_the_design_point), f"{projected:.1f} s"]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def main() -> None:
    """Print both comparisons as markdown tables."""
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    print(f"FORM: the index, and calls of the limit state (OpenTURNS {ot.__version__}, default tolerances)\n")
    print_table(
        ["problem", "our index", "our calls", "AbdoRackwitz", "SQP", "Cobyla"], [*map(form_row, PROBLEMS)]
    )
    print(f"Sampling: the probability, and processor time to a c.o.v. of {COV:.0%}\n")
    print_table(
        [
            "problem",
            "probability()",
            "OpenTURNS FORM + importance",
            "OpenTURNS subset, projected from 10,000 points",
        ],
        [*map(sampling_row, PROBLEMS)],
    )


if __name__ == "__main__":
    main()
