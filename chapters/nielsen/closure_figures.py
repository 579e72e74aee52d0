"""What the closure chapters share: curves beside simulation, and laws driven through cycles."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.axes import Axes
from numpy.typing import NDArray

import randvib_lib as rv
from randvib_lib import t, x
from randvib_lib.book import style

# A panel: its title, the label of its vertical axis, the statistic, and the quantity.
Panel = tuple[str, str, str, sp.Expr]


def until_breakdown(name: str, system: rv.System, times: NDArray, **how: Any) -> Any:
    """`polynomial_expansion` as far as it gets, with a note if that is short of the last time."""
    try:
        return rv.transient.polynomial_expansion(system, times, **how)
    except rv.Breakdown as error:
        if error.partial is None:
            raise
        print(f"{name}: breaks down after t = {error.partial.times[-1]:.3g}")
        return error.partial


def answer(result: Any, statistic: str, quantity: sp.Expr) -> rv.Estimate:
    """The mean, std or skewness of `quantity` at each of the result's times."""
    return getattr(result, statistic)(quantity)


def gap(result: Any, simulated: Any, statistic: str, quantity: sp.Expr, since: float = 0.0) -> float:
    """The root mean square of a closure's relative error, over its times from `since` on, if any."""
    ours, theirs = (answer(r, statistic, quantity).value[: len(result.times)] for r in (result, simulated))
    late = result.times >= since
    return float(np.sqrt(np.mean((ours[late] / theirs[late] - 1) ** 2))) if late.any() else np.nan


def gap_table(closures: Mapping[str, Any], simulated: Any, panels: Sequence[Panel], since: float) -> Any:
    """Those errors in per cent, with a row for each closure."""
    rows = {
        name: {label: 100 * gap(result, simulated, kind, z, since) for _, label, kind, z in panels}
        for name, result in closures.items()
    }
    return pd.DataFrame(rows).T


def draw_history(
    ax: Axes, panel: Panel, closures: Mapping[str, Any], lines: Sequence[str], simulated: Any, period: float
) -> None:
    """One statistic against time in periods: each closure in the style of its `lines`, and simulation."""
    title, label, *question = panel
    for (name, result), line in zip(closures.items(), lines, strict=False):
        style.draw(ax, result.times / period, answer(result, *question), line, label=name)
    every = max(len(simulated.times) // 20, 1)
    some = slice(every - 1, None, every)
    style.draw(ax, simulated.times[some] / period, answer(simulated, *question)[some], "simulation")
    ax.set(title=title, ylabel=label, xlim=(0, None))


def histories(
    panels: Sequence[Panel],
    closures: Mapping[str, Any],
    lines: Sequence[str],
    simulated: Any,
    period: float,
    columns: int = 2,
) -> None:
    """A figure with one of `draw_history`'s plots for each panel."""
    figure, axes = style.panels(-(-len(panels) // columns), columns, xlabel="$t/T_0$")
    for ax, panel in zip(axes, panels, strict=False):
        draw_history(ax, panel, closures, lines, simulated, period)
    if len(panels) < len(axes):
        axes[-1].remove()
        axes[-1 - columns].set_xlabel("$t/T_0$")
    style.legend(figure, 4 if len(closures) < 4 else 3)
    plt.show()


def cycled(laws: Callable[[sp.Expr], Mapping[sp.Symbol, Any]], motion: sp.Expr, times: NDArray) -> Any:
    """The history of the states in `laws(rate)` while the displacement x follows `motion`."""
    rate = motion.diff(t)
    system = rv.System.from_rates({x: rate, **laws(rate)})
    return rv.transient.sample_paths(system, times, dt=(times[1] - times[0]) / 20)


def bouc_wen_curve(strain: NDArray, beta: float, gamma: float, n: float) -> NDArray:
    """Q along a history of strain, both in yield levels, by the midpoint rule in the strain."""
    curve, q = [0.0], 0.0
    for step in np.diff(strain).tolist():
        for _ in range(4):
            middle = q
            for share in (0.125, 0.25):
                middle = q + share * (
                    step - (beta * abs(step) * np.sign(middle) + gamma * step) * abs(middle) ** n
                )
            q = middle
        curve.append(q)
    return np.array(curve)
