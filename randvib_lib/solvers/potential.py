"""Potentials in one variable, and the densities exp(-potential) that they shape."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from scipy import optimize

from ..errors import NoStationaryState
from ..model.expressions import breakpoints, numeric_function
from ..model.validation import Array
from .quadrature import Antiderivative

# exp(-DEPTH) is below the smallest float64, so nothing deeper in a tail can matter.
DEPTH = 760.0
# Every scale that a choice of units can produce.
LADDER = 2.0 ** np.arange(-140, 140.1, 0.25)


class Potential:
    """The integral of `slope`, zero at its lowest point on the line (or on the half-line from zero).

    `reach` bounds the search for wells and the range that can be evaluated. `wells` and `kinks` are
    where a quadrature should put panel edges.
    """

    def __init__(self, slope: sp.Expr, symbol: sp.Symbol, *, half_line: bool = False) -> None:
        self._slope = numeric_function(slope, [symbol])
        self.kinks = [point for point in breakpoints(slope, symbol) if point > 0 or not half_line]
        grid = np.concatenate([[] if half_line else -LADDER[::-1], [0.0], LADDER])
        if slope.is_polynomial(symbol) and slope.has(symbol):
            # Close wells far from the origin would fall between two rungs of the ladder.
            roots = np.sort(np.roots([float(c) for c in sp.Poly(slope, symbol).all_coeffs()]).real)
            grid = np.append(grid, [point for point in (roots[1:] + roots[:-1]) / 2 if point > grid[0]])
        grid = np.unique(np.append(grid, self.kinks))
        slopes = self._slope(grid)
        usable = np.abs(slopes) < 1e250 / (1 + np.abs(grid))
        grid, slopes = grid[usable], slopes[usable]
        if grid.size < 2 or slopes[-1] <= 0 or (slopes[0] >= 0 and not half_line):
            raise NoStationaryState(f"{slope} does not push {symbol} back when it is large")
        self.reach = (float(grid[0]), float(grid[-1]))
        rising = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
        self.wells = [0.0] * half_line + [self._root(grid[i], grid[i + 1]) for i in rising]
        self._from = self._integrator(slope, symbol, grid)
        self.bottom = min(self.wells, key=lambda well: float(self._from(self.wells[0], np.array(well))))

    def _root(self, low: float, high: float) -> float:
        return optimize.brentq(self._slope, low, high, xtol=1e-15 * max(abs(low), abs(high)), maxiter=500)

    def _integrator(self, slope: sp.Expr, symbol: sp.Symbol, grid: Array) -> Callable[[float, Array], Array]:
        if slope.is_polynomial(symbol):
            polynomial = np.polynomial.Polynomial(
                [float(c) for c in sp.Poly(slope, symbol).all_coeffs()[::-1]]
            )

            def exactly(origin: float, points: Array) -> Array:
                with np.errstate(over="ignore"):
                    return polynomial(np.polynomial.Polynomial([origin, 1])).integ()(points - origin)

            return exactly
        # The ladder reaches scales at which exp(x) - 1 is all rounding, and x + sin(x) all trend.
        edges = np.concatenate([grid[::4], grid[-1:], self.kinks, self.wells])
        return Antiderivative(self._slope, edges, rtol=1e-12, noisy=True).since

    def __call__(self, points: Array) -> Array:
        return np.maximum(self._from(self.bottom, np.asarray(points, dtype=float)), 0.0)


def support_edges(
    exponent: Callable[[Array], Array],
    wells: Sequence[float],
    kinks: Sequence[float],
    reach: tuple[float, float],
) -> Array:
    """Panel edges for exp(-exponent): graded about each well, and out to where it underflows."""
    lowest = min(float(exponent(np.array(well))) for well in wells)
    edges = list(wells)
    for well in wells:
        base = float(exponent(np.array(well)))
        for side in (-1, 1) if base < lowest + DEPTH else ():
            points = well + side * LADDER[::4]
            points = points[(points > reach[0]) & (points < reach[1])]
            if points.size == 0:
                continue
            heights = exponent(points)
            dead = np.flatnonzero(heights > lowest + DEPTH)
            if dead.size == 0 and side < 0 and reach[0] == 0:  # the end of a half-line, not a tail
                edges += list(points[np.abs(heights - base) > 1e-3])
                continue
            # A power-law tail never underflows; it will do if its far end holds no mass.
            if (
                dead.size == 0
                and heights[-1] - lowest < np.log(abs(points[-1]) / _width(points, heights, well)) + 25
            ):
                raise NoStationaryState("the density does not fall off fast enough to be normalised")
            start = max(int(np.argmax(np.abs(heights - base) > 0.01)) - 2, 0)
            edges += list(points[start : dead[0] + 1 if dead.size else None])
    return np.unique(edges + [kink for kink in kinks if min(edges) < kink < max(edges)])


def _width(points: Array, heights: Array, well: float) -> float:
    return max(abs(points[np.argmax(heights > heights[0] + 1)] - well), LADDER[0])
