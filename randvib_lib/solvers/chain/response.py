"""Answers from the masses at the nodes, with the difference from a coarser solution as their error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import interpolate

from ...errors import Breakdown, NotApplicable
from ...model.expressions import numeric_function, t
from ...model.validation import Array
from ..estimate import Estimate
from ..results import Response
from .markov import Chain


@dataclass(frozen=True)
class Masses:
    """Probabilities (..., node) that sum to one, with `times` if they have that axis."""

    chain: Chain
    values: Array
    times: Array | None = None

    def mean(self, quantity: sp.Expr) -> Array:
        """The sum of mass times `quantity`."""
        return (self.values * self._at_nodes(quantity)).sum(axis=-1)

    def _at_nodes(self, quantity: sp.Expr) -> Array:
        when = 0.0 if self.times is None or not quantity.has(t) else self.times[:, None]
        return numeric_function(quantity, [t, *self.chain.system.states])(when, *self.chain.lattice.points)

    def marginal(self, state: int, weight: sp.Expr = sp.S.One, side: int = 1) -> Any:
        """The density of `side` times a state, as a spline between its nodes."""
        lattice = self.chain.lattice
        axis = (lattice.first, lattice.second)[state]
        joint = (self.values * self._at_nodes(weight)).reshape(*self.values.shape[:-1], *lattice.shape)
        density = joint.sum(axis=-1 - state) / axis.widths
        # The density falls to zero at the absorbing nodes, one cell beyond each end.
        nodes = np.pad(axis.nodes, 1, mode="reflect", reflect_type="odd")
        density = np.pad(density, [(0, 0)] * (density.ndim - 1) + [(1, 1)])
        degree = 3 if self.chain.converges else 1
        return interpolate.make_interp_spline(side * nodes[::side], density[..., ::side], degree, axis=-1)


def _within(spline: Any, levels: Array) -> Array:
    return spline(np.clip(levels, spline.t[0], spline.t[-1]))


class ChainResponse(Response):
    """A distribution on a mesh. `nodes` maps each state to its nodes, which hold `masses`."""

    def _hold(self, solutions: list[Masses]) -> None:
        self._solutions = solutions
        chain, values = solutions[0].chain, solutions[0].values
        axes = chain.lattice.first.nodes, chain.lattice.second.nodes
        self.nodes, self.dt = dict(zip(self.system.states, axes, strict=True)), chain.dt
        self.masses = values.reshape(*values.shape[:-1], *chain.lattice.shape)

    def histogram(self, edges: Any, of: Any = None) -> Estimate:
        """The mean density of a state between each pair of neighbouring `edges`."""
        from ..sampled import sorted_edges  # that module loads the simulation engine

        checked, state = sorted_edges(edges), self._state(self._quantity(of))
        return self._positive(
            lambda m: np.diff(_within(m.marginal(state).antiderivative(), checked)) / np.diff(checked)
        )

    def _answer(self, question: Callable[[Masses], Array]) -> Estimate:
        ours, *theirs = (question(solution) for solution in self._solutions)
        if not np.isfinite(ours).all():
            raise NotApplicable("the quantity is not finite at every node")
        return Estimate(ours, ours - theirs[0] if theirs else None)

    def _positive(self, question: Callable[[Masses], Array], most: float = np.inf) -> Estimate:
        answer = self._answer(question)
        value = np.clip(answer.value, 0, most)
        return Estimate(value, None if answer.error is None else answer.error + np.abs(value - answer.value))

    def _state(self, quantity: sp.Expr) -> int:
        if quantity not in self.system.states:
            self._cannot(f"the distribution of {quantity}, which is not a state")
        return self.system.states.index(quantity)

    def _mean(self, quantity: sp.Expr) -> Estimate:
        return self._answer(lambda masses: masses.mean(quantity))

    def _pdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._positive(lambda masses: _within(masses.marginal(self._state(quantity)), levels))

    def _tail(self, levels: Array, quantity: sp.Expr, side: int) -> Estimate:
        def question(masses: Masses) -> Array:
            below = masses.marginal(self._state(quantity), side=side).antiderivative()
            return _within(below, side * levels) / below(below.t[-1:])

        return self._positive(question, 1.0)

    def _cdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._tail(levels, quantity, 1)

    def _sf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._tail(levels, quantity, -1)

    def _upcrossing_rate(self, levels: Array, quantity: sp.Expr) -> Estimate:
        if self._state(quantity) != 0:
            self._cannot(f"the crossing rate of {quantity}, which jumps")
        rising = sp.Max(self.system.drift[0], 0)
        return self._positive(lambda masses: _within(masses.marginal(0, rising), levels))


def require_held(loss_per_step: float) -> None:
    """Refuse a mesh that is plainly too small."""
    if not loss_per_step < 0.1:
        raise Breakdown(f"{loss_per_step:.0%} of the probability leaves the mesh in a step; widen the nodes")
