"""The sketch of an oscillator's safe strip, with the parts of its boundary."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.book import sketch, style

LOWER, UPPER, TOP = -1.6, 2.0, 2.9


def _path(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Of many simulated paths, one that fails after a few turns and shows its impulses clearly."""
    load = rv.WhiteNoise(0.01) + rv.Pulses(0.25, stats.uniform(0.6, 0.4))
    system = rv.oscillator(0.02 * v + x, load, initial={x: 0.4})
    sampled = rv.transient.sample_paths(system, np.linspace(0, 20, 2001), paths=200, seed=seed)
    positions, speeds = sampled[x], sampled[v]
    last = np.argmax((positions <= LOWER) | (positions >= UPPER), axis=0)
    through_upper = positions[last, np.arange(last.size)] >= UPPER
    chosen = np.argmin(np.where(through_upper, np.abs(last - 1350), np.inf))
    return positions[: last[chosen] + 1, chosen], speeds[: last[chosen] + 1, chosen]


def boundary_sketch(seed: int) -> None:
    """Draw the strip, and one path up to its first passage."""
    figure, ax = style.panels(xlabel="displacement $x$", ylabel="velocity $v$", height=4.2)
    leaving, entering = style.COLOURS["vermilion"], style.COLOURS["blue"]
    ax.axvspan(LOWER, UPPER, color="#f2f2f2", linewidth=0)
    for level, outward in ((LOWER, -1), (UPPER, 1)):
        for sign, colour, dashes, text in (
            (outward, leaving, "-", "exit part\n$P_f = 1$"),
            (-outward, entering, "--", "entrance part\nno condition on $P_f$"),
        ):
            ax.plot([level, level], [0, sign * TOP], color=colour, linestyle=dashes, linewidth=2.5)
            sketch.arrow(ax, (level - sign * 0.23, sign * 2.4), (level + sign * 0.23, sign * 2.4), colour)
            side = "left" if outward > 0 else "right"
            ax.text(level + outward * 0.15, sign * 1.7, text, color=colour, ha=side, va="center")
        ax.text(
            (LOWER + UPPER) / 2, outward * 2.7, "never reached: $|v| = \\infty$", ha="center", va="center"
        )

    positions, speeds = _path(seed)
    kicked = np.flatnonzero(np.abs(np.diff(speeds)) > 0.3)
    ax.plot(
        np.insert(positions, kicked + 1, np.nan), np.insert(speeds, kicked + 1, np.nan), "k", linewidth=0.9
    )
    ax.vlines(positions[kicked], speeds[kicked], speeds[kicked + 1], style.COLOURS["green"], label="impulse")
    ax.plot(positions[0], speeds[0], "ko", markersize=5, label="start")
    ax.plot(positions[-1], speeds[-1], "X", color="black", markersize=8, label="first passage")
    ax.set(xlim=(LOWER - 1.6, UPPER + 1.6), ylim=(-TOP, TOP), yticks=[0])
    ax.set_xticks([LOWER, 0, UPPER], ["$a$", "0", "$b$"])
    style.legend(figure)
    plt.show()
