"""The oscillators and the frame of Koo and Der Kiureghian's examples."""

import math
from functools import partial
from typing import Any

import sympy as sp

import randvib_lib as rv
from randvib_lib import t, v, x

q, x1, x2 = sp.symbols("q x1 x2", real=True)
DRIFTS = (x1, x2 - x1)
# The report's standard deviations of the linear frame's drifts, which are its units for thresholds.
DRIFT_SIGMAS = (0.562, 0.481)
# The rise, plateau and decay of (4.19).
ENVELOPE = sp.Piecewise((t**2 / 25, t < 5), (1, t < 10), (sp.exp(-(t - 10) / 2), True))


def noise(density: float = 1.0) -> Any:
    """White noise of the two-sided spectral density S0."""
    return rv.WhiteNoise.from_two_sided_rad(density)


def earthquake(omega: float, modulated: bool = True) -> Any:
    """The filtered and modulated noise of (4.18)."""
    return noise().kanai_tajimi(omega, 0.6) * (ENVELOPE if modulated else 1)


def linear_sigma(omega: float, zeta: float, density: float = 1.0) -> float:
    """The standard deviation of a linear oscillator of unit mass under white noise."""
    return math.sqrt(math.pi * density / (2 * zeta * omega**3))


def duffing(load: Any, gamma: float = 1.0, omega: Any = 2 * math.pi, zeta: Any = 0.05) -> rv.System:
    """The oscillator (3.40)."""
    return rv.oscillator(2 * zeta * omega * v + omega**2 * (x + gamma * x**3), load)


def energy_damped(density: float = 100.0) -> rv.System:
    """The oscillator (3.41), whose damping grows with its energy."""
    return rv.oscillator((v**2 + 100 * x**2) * v + 100 * x, noise(density))


def bouc_wen(alpha: float, damping: float = 0.3 * math.pi) -> rv.System:
    """The oscillator (3.47), with gamma = beta = 1 / (2 sigma_0)."""
    stiffness = 9 * math.pi**2
    law = rv.hysteresis.bouc_wen(q, v, yield_level=math.sqrt(math.pi / (damping * stiffness)))
    return rv.oscillator(damping * v + stiffness * (alpha * x + (1 - alpha) * q), noise(), internal={q: law})


def frame(ground: Any, alpha: Any, yield_ratio: float = 0.25) -> rv.System:
    """The frame (3.56). Each storey yields at `yield_ratio` times its sigma: gamma = 1 / (2 ratio sigma).

    `alpha` is one value, or a list for the lower and the upper storey.
    """
    laws = [partial(rv.hysteresis.bouc_wen, yield_level=yield_ratio * sigma) for sigma in DRIFT_SIGMAS]
    hysteresis = None if alpha == 1 else laws
    return rv.shear_frame([2, 1], [20, 10], [4, 2], ground=-ground, hysteresis=hysteresis, post_yield=alpha)
