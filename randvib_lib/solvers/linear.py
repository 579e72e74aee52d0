"""Linear systems: their matrices, stability and stationary covariance."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import linalg

from ..errors import NoStationaryState
from ..model.system import System
from ..model.validation import Array


@dataclass(frozen=True)
class LinearForm:
    """dZ = (offset + matrix Z) dt + noise of covariance `noise` dt."""

    matrix: Array
    offset: Array
    noise: Array


def affine_parts(expression: sp.Expr, states: tuple[sp.Symbol, ...]) -> tuple[Array, float] | None:
    """(c, d) if `expression` is c . states + d with numeric coefficients, else None."""
    polynomial = expression.as_poly(*states) if expression.is_polynomial(*states) else None
    if polynomial is None or polynomial.total_degree() > 1 or polynomial.free_symbols - set(states):
        return None
    return np.array([float(polynomial.coeff_monomial(z)) for z in states]), float(
        polynomial.coeff_monomial(1)
    )


def linear_form(system: System) -> LinearForm | None:
    """The matrices of a linear drift and additive white noise, or None. Other loads are not looked at."""
    rows = [affine_parts(rate, system.states) for rate in system.drift]
    affine = [row for row in rows if row is not None]
    if len(affine) < len(rows) or system.diffusion.free_symbols:
        return None
    gain = np.array(system.diffusion.tolist(), dtype=float).reshape(system.diffusion.shape)
    return LinearForm(
        np.array([row[0] for row in affine]), np.array([row[1] for row in affine]), gain @ gain.T
    )


def is_stable(matrix: Array) -> bool:
    """Whether every mode decays, by more than rounding could account for."""
    if not np.isfinite(matrix).all():
        return False
    poles = linalg.eigvals(matrix)
    return bool(poles.real.max() < -1e-13 * np.abs(poles).max())


def stationary_covariance(matrix: Array, noise: Array) -> Array:
    """The solution of the Lyapunov equation matrix C + C matrix' + noise = 0, for a stable matrix."""
    if not is_stable(matrix):
        pole = max(linalg.eigvals(matrix), key=lambda value: value.real)
        raise NoStationaryState(
            f"the system has no stationary state: its mode with eigenvalue {pole:.4g} does not decay"
        )
    # Balancing makes the result independent of the states' units.
    balanced, (scale, _) = linalg.matrix_balance(matrix, permute=False, separate=True)
    outer = np.outer(scale, scale)
    covariance = linalg.solve_continuous_lyapunov(balanced, -noise / outer) * outer
    # A state that no noise reaches has no variance at all, not one of rounding's size.
    reached = np.diag(noise) > 0
    for _ in matrix:
        reached = reached | (matrix[:, reached] != 0).any(1)
    return (covariance + covariance.T) / 2 * np.outer(reached, reached)
