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
    """A distribution on a mesh at step `dt`. `nodes` maps each state to its nodes, which hold `masses`."""

    def __init__(self, solutions: list[Masses], *arguments: Any) -> None:
        super().__init__(solutions[0].chain.system, *arguments)
        self._solutions = solutions
        chain, values = solutions[0].chain, solutions[0].values
        axes = chain.lattice.first.nodes, chain.lattice.second.nodes
        self.nodes, self.dt = dict(zip(self.system.states, axes, strict=True)), chain.dt
        self.masses = values.reshape(*values.shape[:-1], *chain.lattice.shape)

    def _histogram(self, edges: Array, quantity: sp.Expr) -> Estimate:

        state = self._state(quantity)

        def means(masses: Masses, at: Array) -> Array:
            return np.diff(_within(masses.marginal(state).antiderivative(), at)) / np.diff(at)

        return self._profile(means, edges, state)

    def _mean(self, quantity: sp.Expr) -> Estimate:
        ours, *theirs = (solution.mean(quantity) for solution in self._solutions)
        if not np.isfinite(ours).all():
            raise NotApplicable(f"{quantity} is not finite at every node")
        return Estimate(ours, ours - theirs[0] if theirs else None)

    def _profile(
        self, question: Callable[[Masses, Array], Array], levels: Array, state: int, most: float = np.inf
    ) -> Estimate:
        # The two solutions cross here and there, so their gap a cell to either side counts as well.
        nodes = self.nodes[self.system.states[state]]
        cell = np.interp(levels, nodes, np.gradient(nodes))
        ours, *theirs = (
            np.array([question(solution, levels + side * cell) for side in (0, -1, 1)])
            for solution in self._solutions
        )
        value = np.clip(ours[0], 0, most)
        if not theirs:
            return Estimate(value)
        gaps = np.abs(ours - theirs[0])
        return Estimate(value, np.maximum(gaps[0], gaps.mean(axis=0)) + np.abs(value - ours[0]))

    def _state(self, quantity: sp.Expr) -> int:
        if quantity not in self.system.states:
            self._cannot(f"the distribution of {quantity}, which is not a state")
        return self.system.states.index(quantity)

    def _pdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        state = self._state(quantity)
        return self._profile(lambda masses, at: _within(masses.marginal(state), at), levels, state)

    def _tail(self, levels: Array, state: int, side: int) -> Estimate:
        def share(masses: Masses, at: Array) -> Array:
            below = masses.marginal(state, side=side).antiderivative()
            return _within(below, side * at) / below(below.t[-1:])

        return self._profile(share, levels, state, 1.0)

    def _cdf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._tail(levels, self._state(quantity), 1)

    def _sf(self, levels: Array, quantity: sp.Expr) -> Estimate:
        return self._tail(levels, self._state(quantity), -1)

    def _upcrossing_rate(self, levels: Array, quantity: sp.Expr) -> Estimate:
        if self._state(quantity) != 0:
            self._cannot(f"the crossing rate of {quantity}, which jumps")
        rising = sp.Max(self.system.drift[0], 0)
        return self._profile(lambda masses, at: _within(masses.marginal(0, rising), at), levels, 0)


def require_held(loss_per_step: float) -> None:
    """Refuse a mesh that is plainly too small."""
    if not loss_per_step < 0.1:
        raise Breakdown(f"{loss_per_step:.0%} of the probability leaves the mesh in a step; widen the nodes")
