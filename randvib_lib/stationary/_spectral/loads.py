"""A stable linear system under any stationary loads: its outputs, their spectra and impulse responses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import interpolate, linalg

from ...errors import NotApplicable
from ...model.expressions import t
from ...model.loads import Pulses
from ...model.spectra import Spectrum
from ...model.spectral_integrals import resonance_knots
from ...model.system import System
from ...model.validation import Array
from ...solvers.linear import (
    LinearForm,
    affine_parts,
    is_shaken,
    linear_form,
    rest_state,
    stationary_covariance,
)

_DEGREE = 9
_E_FOLDINGS = 36
_MOST_PANELS = 400_000


@dataclass(frozen=True)
class Output:
    """offset + weights . state + direct . (the values of the Gaussian processes)."""

    weights: Array
    offset: float
    direct: Array

    def plus(self, other: Output, factor: float) -> Output:
        """This output and `factor` times another."""
        return Output(
            self.weights + factor * other.weights,
            self.offset + factor * other.offset,
            self.direct + factor * other.direct,
        )


class LinearLoads:
    """The loads of `system` on its own linear drift, or on `linear` where that stands in for it."""

    def __init__(self, system: System, method: str, linear: LinearForm | None = None) -> None:
        linear = linear or linear_form(system)
        if linear is None:
            raise NotApplicable(f"{method} needs a linear system with additive loads; try simulation")
        self.states, self.linear = system.states, linear
        self.processes = [(gain, source.spectrum) for source, gain in _gains(system.signals, method).items()]
        self.impulses: list[tuple[Array, Pulses]] = []
        for source, gain in _gains(system.jumps, method).items():
            if not isinstance(source, Pulses) or source.erlang > 1:
                raise NotApplicable(
                    f"{method} covers Poisson impulses, not Erlang impulses or Levy noise; try simulation"
                )
            self.impulses.append((gain, source))
        if not (self.processes or self.impulses or linear.noise.any()):
            raise NotApplicable("the system has no random load, so its response has no density")
        self._white_covariance = stationary_covariance(linear.matrix, linear.noise)
        self.rest = rest_state(linear)
        self.poles = linalg.eigvals(linear.matrix)
        self._balanced, (self._scale, _) = linalg.matrix_balance(linear.matrix, permute=False, separate=True)

    def output(self, quantity: sp.Expr) -> Output:
        """`quantity`, a linear combination of states and of their `sympy.Derivative`s in time."""
        rates = {rate: sp.Dummy() for rate in outer_derivatives(quantity)}
        parts = affine_parts(quantity.xreplace(rates), (*self.states, *rates.values()))
        if parts is None:
            raise NotApplicable(f"this method gives the law of linear combinations only, not of {quantity}")
        size = len(self.states)
        result = Output(parts[0][:size], parts[1], np.zeros(len(self.processes)))
        for rate, factor in zip(rates, parts[0][size:], strict=True):
            if set(rate.variables) != {t}:
                raise NotApplicable(f"{rate} is not a derivative with respect to t")
            inner = self.output(rate.expr)
            for _ in range(rate.derivative_count):
                inner = self._slope(inner, rate)
            result = result.plus(inner, factor)
        return result

    def _slope(self, output: Output, name: sp.Expr) -> Output:
        weights = output.weights
        if is_shaken(self.linear, weights):
            raise NotApplicable(f"{name} contains white noise, so its variance is infinite")
        if output.direct.any():
            raise NotApplicable(f"{name} contains the derivative of a load; use Spectrum.derivative")
        direct = np.array([weights @ gain for gain, _ in self.processes])
        return Output(weights @ self.linear.matrix, float(weights @ self.linear.offset), direct)

    def at_rest(self, output: Output) -> float:
        """The value of `output` without random loads, which is its mean without the impulses."""
        return float(output.offset + output.weights @ self.rest)

    def spectrum(self, output: Output, *, white: bool = True, impulses: bool = False) -> Spectrum:
        """|H|**2 G, summed over the loads. Impulses count as white noise of intensity rate E[P**2]."""
        noise = white * self.linear.noise
        for gain, source in self.impulses if impulses else []:
            noise = noise + float(source.rate * source.moment(2)) * np.outer(gain, gain)
        identity, weights = np.eye(len(self.states)), output.weights * self._scale

        def density(omega: Array) -> Array:
            dynamic = 1j * omega[:, None, None] * identity - self._balanced.T
            transfer = np.linalg.solve(dynamic, weights) / self._scale
            total = np.maximum(((transfer @ noise) * transfer.conj()).sum(-1).real, 0) / math.pi
            for (gain, spectrum), direct in zip(self.processes, output.direct, strict=True):
                total += np.abs(transfer @ gain + direct) ** 2 * spectrum.one_sided_rad(omega)
            return total

        bands = [end for _, s in self.processes for end in (s.lowest, s.highest)]
        knots = (*resonance_knots(self.poles), *bands, *(k for _, s in self.processes for k in s._knots))
        lowest, highest = (0.0, math.inf) if noise.any() or not bands else (min(bands), max(bands))
        return Spectrum(density, lowest, highest, tuple(filter(math.isfinite, knots)))

    def gaussian_variance(self, output: Output) -> float:
        """The variance of `output` under the white noise and the Gaussian processes."""
        white = max(float(output.weights @ self._white_covariance @ output.weights), 0.0)
        return white + (self.spectrum(output, white=False).moment_rad(0) if self.processes else 0.0)

    def gaussian_covariance(self, outputs: Sequence[Output]) -> Array:
        """The same for several outputs, from the variances of their sums."""
        variances = [self.gaussian_variance(output) for output in outputs]
        covariance = np.diag(variances)
        for i, j in itertools.combinations(range(len(outputs)), 2):
            if variances[i] and variances[j]:
                ratio = math.sqrt(variances[i] / variances[j])
                together = self.gaussian_variance(outputs[i].plus(outputs[j], ratio))
                covariance[i, j] = covariance[j, i] = (together / 2 - variances[i]) / ratio
        return covariance

    def impulse_response(self, output: Output, jump: Array) -> Any:
        """weights . exp(matrix t) jump as a piecewise polynomial, until every mode has died away.

        A panel is one radian of the fastest mode still alive. No eigenvectors are used, so repeated
        poles, as at critical damping, need no special care.
        """
        shares = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
        lifetimes = _E_FOLDINGS / -self.poles.real
        state, weights = jump / self._scale, output.weights * self._scale
        edges, coefficients, now = [np.zeros(1)], [], 0.0
        for end in np.unique(lifetimes):
            step = 1 / np.abs(self.poles[lifetimes >= end]).max()
            if (count := math.ceil((end - now) / step)) <= 0:
                continue
            if count > _MOST_PANELS:
                raise NotApplicable("a mode rings for too long to follow: its damping ratio is below 1e-4")
            starts, advance = state[None], linalg.expm(self._balanced * step)
            while len(starts) <= count:
                starts, advance = np.vstack([starts, starts @ advance.T]), advance @ advance
            values = weights @ linalg.expm(self._balanced * step * shares[:, None, None]) @ starts[:count].T
            powers = step ** np.arange(_DEGREE, -1, -1.0)
            coefficients.append(np.linalg.solve(np.vander(shares), values) / powers[:, None])
            edges.append(now + step * np.arange(1, count + 1))
            state, now = starts[count], edges[-1][-1]
        return interpolate.PPoly(np.hstack(coefficients), np.concatenate(edges))


def outer_derivatives(quantity: sp.Expr) -> list[sp.Derivative]:
    """The derivatives in `quantity` that are not inside another."""
    if isinstance(quantity, sp.Derivative):
        return [quantity]
    return list(dict.fromkeys(rate for part in quantity.args for rate in outer_derivatives(part)))


def _gains(inputs: Sequence[Any], method: str) -> dict[Any, Array]:
    """Each source's constant direction."""
    gains: dict[Any, Array] = {}
    for direction, source in inputs:
        if sp.Tuple(*direction).free_symbols:
            raise NotApplicable(
                f"{method} needs additive loads, but a factor of the {type(source).__name__} depends on "
                "the state; try simulation"
            )
        gains[source] = np.array(direction, dtype=float)
    return gains
