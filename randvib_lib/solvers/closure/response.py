"""What a closure answers: means of polynomials from its moments, the rest from Gram-Charlier series."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special, stats

from ...errors import NotApplicable
from ...model.expressions import numeric_function, t
from ...model.system import along
from ...model.validation import Array
from ...symbolic._gram_charlier import hermite_tail
from ...symbolic.indices import Polynomial, polynomial, product, splits
from ..estimate import Estimate
from ..gaussian import GaussianFit
from ..results import Response, Stationary, Transient
from .equations import Moments


class _Part(NamedTuple):
    """A share of the probability, for a quantity and its rate: a series about `centre`, or a point there.

    `moments[j, k]` is the mean of the j-th power of the one times the k-th of the other, about `centre`.
    All arrays end in an axis for time and one of length one for the levels.
    """

    mass: Array
    centre: Array
    moments: Array


class ClosureResponse(Response):
    """The moments that a closure found. Those above its order follow from its scheme.

    Densities, probabilities and crossing rates are those of the Gram-Charlier series of the same
    order, taken about each well or beside the atom where the scheme has them. They keep their sign,
    and a negative one comes with a `RuntimeWarning` unless the closure was run with `strict=False`.
    """

    moments: Moments
    _strict: bool

    @property
    def mean_vector(self) -> Array:
        """The means, in the order of `system.states`."""
        return self.moments.mean_vector[..., : len(self.system.states)]

    @property
    def covariance(self) -> Array:
        """The covariance matrix, in the same order."""
        count = len(self.system.states)
        return self.moments.covariance[..., :count, :count]

    def _about_mean(self, quantity: sp.Expr) -> Polynomial | None:
        """`quantity` as a polynomial in the states less their means."""
        if (terms := polynomial(quantity, self.system.states)) is None:
            return None
        centred: Polynomial = {(): np.zeros(np.shape(self.moments.time))}
        for index, coefficient in terms.items():
            value = (
                numeric_function(coefficient, [t])(self.moments.time)
                if coefficient.has(t)
                else float(coefficient)
            )
            for weight, part, rest in splits(index):
                shift = np.prod(self.mean_vector[..., list(rest)], axis=-1)
                centred[part] = centred.get(part, 0) + weight * value * shift
        return centred

    def _expectation(self, terms: Polynomial) -> Array:
        central = np.moveaxis(self.moments.at(tuple(terms)), -1, 0)
        return np.sum([c * moment for c, moment in zip(terms.values(), central, strict=True)], axis=0)

    def _mean(self, quantity: sp.Expr) -> Estimate:
        if (terms := self._about_mean(quantity)) is not None:
            return Estimate(self._expectation(terms))
        if self.method != "Gaussian closure":
            self._cannot(f"the mean of {quantity}, which is not a polynomial in the states")
        fit, count = GaussianFit([quantity], self.system.states), len(self.system.states)
        laws = self.mean_vector.reshape(-1, count), self.covariance.reshape(-1, count, count)
        rows = zip(np.ravel(self.moments.time), *laws, strict=True)
        means = [fit(mean, covariance, time=time, order=24)[0][0] for time, mean, covariance in rows]
        if not np.isfinite(means).all():
            raise NotApplicable(f"{quantity} has no finite mean under a normal distribution")
        return Estimate(np.reshape(means, np.shape(self.moments.time)))

    def _central(self, quantity: sp.Expr, order: int) -> Array | None:
        if (terms := self._about_mean(quantity)) is None:
            return None
        terms[()] = terms[()] - self._expectation(terms)
        return self._expectation(reduce(product, [terms] * order))

    def _variance(self, quantity: sp.Expr) -> Estimate:
        if (variance := self._central(quantity, 2)) is None:
            return super()._variance(quantity)
        terms = self._about_mean(quantity) or {}
        spreads = np.sqrt(np.abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))
        size = sum(np.abs(c) * np.prod(spreads[..., list(a)], axis=-1) for a, c in terms.items() if a)
        if np.any(variance < -1e-3 * np.max(size) ** 2):
            raise NotApplicable(f"{self.method} gives {quantity} a negative variance; try another order")
        return Estimate(np.maximum(variance, 0))

    def _standard_moment(self, quantity: sp.Expr, order: int) -> Estimate:
        if (moment := self._central(quantity, order)) is None:
            return super()._standard_moment(quantity, order)
        variance = self._variance(quantity).value
        return Estimate(moment / np.where(variance > 0, variance, np.nan) ** (order / 2))

    def _parts(self, quantity: sp.Expr, rate: sp.Expr = sp.S.Zero) -> Iterator[_Part]:
        equations, pair = self.moments.equations, [self._about_mean(quantity), self._about_mean(rate)]
        forms = [form for form in pair if form is not None and max(map(len, form)) <= 1]
        if len(forms) < 2:
            what = f"{quantity} and its rate {rate}" if rate != 0 else str(quantity)
            raise NotApplicable(f"{self.method} gives the law of linear combinations only, not of {what}")
        centre, size = np.array([form.pop(()) for form in forms]), equations.order + 1
        one: Polynomial = {(): 1.0}
        table = np.zeros((size, size, *centre.shape[1:]))
        for j, k in np.ndindex(size, size if forms[1] else 1):
            if j + k < size and (terms := reduce(product, [forms[0]] * j + [forms[1]] * k, one)):
                table[j, k] = self._expectation(terms)
        centre, table = centre.reshape(2, -1, 1), table.reshape(size, size, -1, 1)

        def seen(point: Array) -> Array:
            values = [
                sum((c * point[..., a[0]] for a, c in form.items()), np.zeros(np.shape(self.moments.time)))
                for form in forms
            ]
            return np.reshape(values, (2, -1, 1))

        if equations.scheme == "two-well":
            well = seen(equations.well)
            inner = _without_coin(table, well)
            yield from (_Part(np.array(0.5), centre + side * well, inner) for side in (1, -1))
        elif equations.scheme == "atom":
            mass, rest, offset = equations.atom(self.moments)
            mass, rest, offset = mass.reshape(-1, 1), rest.reshape(-1, 1), seen(offset)
            yield _Part(mass, centre + offset, _point(0 * offset, size))
            divisor = np.where(rest > 0, rest, np.inf)
            others, shift = (table - mass * _point(offset, size)) / divisor, -mass * offset / divisor
            others[0, 0] = 1
            yield _Part(rest, centre + shift, _convolved(others, _point(-shift, size)))
        else:
            yield _Part(np.array(1.0), centre, table)

    def _from_series(
        self, what: str, levels: Array, formula: Callable[[_Part, Array], Array], *quantities: sp.Expr
    ) -> Estimate:
        parts = list(self._parts(*quantities))
        variances = np.array([part.moments[2, 0] for part in parts])
        if not variances.any() and not np.ndim(self.moments.time):
            raise NotApplicable(f"{quantities[0]} is not random: no noise reaches it")
        if variances.min() < -1e-3 * np.abs(variances).max():
            raise NotApplicable(
                f"{self.method} implies a negative variance for a part of the law of {quantities[0]}, "
                f"so it has no {what}; the two-well scheme does so until the response has reached the wells"
            )
        with np.errstate(all="ignore"):
            values = sum(part.mass * formula(part, levels - part.centre[0]) for part in parts)
        if self._strict and (wrong := np.less(values, 0).any(axis=0)).any():
            warnings.warn(
                f"the Gram-Charlier series of {self.method} gives a negative {what} of {quantities[0]} at "
                f"{wrong.sum()} of the levels, such as {levels[wrong][0]:.4g}; do not trust it near them",
                RuntimeWarning,
                stacklevel=5,
            )
        return Estimate(np.reshape(values, np.shape(self.moments.time) + levels.shape))

    def _pdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._from_series("density", levels, _density, quantity)

    def _sf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._from_series("probability", levels, lambda part, gap: _tail(part, gap, 1), quantity)

    def _cdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._from_series("probability", levels, lambda part, gap: _tail(part, gap, -1), quantity)

    def _upcrossing_rate(self, levels: Array, quantity: sp.Expr) -> Estimate:
        system = self.system
        if any(sp.expand(along(system, quantity, jump.direction)) != 0 for jump in system.jumps):
            self._cannot(f"the crossings of {quantity}, which jumps")
        rate = along(system, quantity, system.drift) + quantity.diff(t)
        if rate.free_symbols & system.parameters:
            self._cannot(f"the crossings of {quantity}, whose rate is refitted")
        return self._from_series("crossing rate", levels, _crossings, quantity, rate)


class StationaryClosure(ClosureResponse, Stationary):
    """The stationary moments by a closure."""

    def __init__(self, moments: Moments, strict: bool) -> None:
        Stationary.__init__(self, moments.equations.system, moments.equations.name)
        self.moments, self._strict = moments, strict


class TransientClosure(ClosureResponse, Transient):
    """The moments by a closure at each of `times`."""

    def __init__(self, moments: Moments, strict: bool) -> None:
        Transient.__init__(self, moments.equations.system, moments.equations.name, moments.time)
        self.moments, self._strict = moments, strict


def _point(place: Array, size: int) -> Array:
    """The table of moments of a fixed pair."""
    return np.array([[place[0] ** j * place[1] ** k for k in range(size)] for j in range(size)])


def _convolved(first: Array, second: Array) -> Array:
    """The table of moments of the sum of two independent pairs."""
    total, size = np.zeros(np.broadcast_shapes(first.shape, second.shape)), len(first)
    for j, k in np.ndindex(size, size):
        for a, b in np.ndindex(j + 1, k + 1) if j + k < size else ():
            total[j, k] += math.comb(j, a) * math.comb(k, b) * first[a, b] * second[j - a, k - b]
    return total


def _without_coin(table: Array, well: Array) -> Array:
    """Take +-well out of a sum: multiply the generating function by 1 / cosh, with Euler's numbers."""
    orders = np.arange(len(table))
    euler = special.euler(2 * len(table)).round()[orders[:, None] + orders]
    return _convolved(table, euler[..., None, None] * _point(well, len(table)))


def _hermite_weights(standard: Array) -> Array:
    """E[He_j] / j! from the moments of a standardised variable, along the first axis."""
    size = len(standard)
    rows = np.zeros((size, size))
    for j in range(size):
        rows[j, : j + 1] = np.polynomial.hermite_e.herme2poly(np.eye(j + 1)[j]) / math.factorial(j)
    return np.tensordot(rows, standard, axes=1)


def _marginal(part: _Part, gap: Array) -> tuple[Array, Array, Array]:
    """The standard deviation, the levels in its units, and the weights of the series."""
    spread = np.sqrt(np.maximum(part.moments[2, 0], 0))
    standard = np.array([moment / spread**j for j, moment in enumerate(part.moments[:, 0])])
    return spread, np.clip(gap / spread, -40, 40), _hermite_weights(standard)


def _series(weights: Any, scores: Array) -> Array:
    return stats.norm.pdf(scores) * sum(
        w * special.eval_hermitenorm(j, scores) for j, w in enumerate(weights)
    )


def _density(part: _Part, gap: Array) -> Array:
    spread, scores, weights = _marginal(part, gap)
    return np.where(spread > 0, _series(weights, scores) / spread, 0.0)


def _tail(part: _Part, gap: Array, side: int) -> Array:
    spread, scores, weights = _marginal(part, gap)
    mirrored = weights * side ** np.arange(len(weights))[:, None, None]
    return np.where(spread > 0, hermite_tail(mirrored, side * scores), (gap < 0) == (side > 0))


def _crossings(part: _Part, gap: Array) -> Array:
    """Rice's formula. With the rate's regression on the quantity taken out, the series is a product."""
    moments, size = part.moments, len(part.moments)
    spread, scores, _ = _marginal(part, gap)
    slope = moments[1, 1] / moments[2, 0]
    scatter = np.sqrt(moments[0, 2] - slope * moments[1, 1])
    standard = np.zeros_like(moments)
    for j, k in np.ndindex(size, size):
        if j + k < size:
            mixed = sum(math.comb(k, n) * (-slope) ** n * moments[j + n, k - n] for n in range(k + 1))
            standard[j, k] = mixed / (spread**j * scatter**k)
    weights = _hermite_weights(_hermite_weights(standard).swapaxes(0, 1))
    zero = np.clip(-(part.centre[1] + slope * gap) / scatter, -1e15, 1e15)
    upward = [stats.norm.pdf(zero) - zero * special.ndtr(-zero), special.ndtr(-zero)]
    upward += [stats.norm.pdf(zero) * special.eval_hermitenorm(k, zero) for k in range(size - 2)]
    total = sum(upward[k] * _series(weights[k, : size - k], scores) for k in range(size))
    return np.where((spread > 0) & (scatter > 0), total * scatter / spread, 0.0)
