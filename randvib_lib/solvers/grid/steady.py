"""The density that the generator keeps: its null vector, or its slowest mode between barriers."""

import numpy as np

from ...errors import NotApplicable, NotConverged
from ...model.validation import Array
from ..oscillators import oscillator_force, require_confining
from .dynamics import Dynamics
from .fitting import Shape
from .generator import Generator


def slowest_mode(generator: Generator, masses: Array, rough: bool = False) -> Array:
    """The masses that change most slowly, by inverse iteration from the given ones.

    A `rough` solve only guides the choice of a mesh, and need not have settled.
    """
    apply = generator.resolvent(1e-11 / generator.time_scale())
    for _ in range(12 if rough else 300):
        last, masses = masses, apply(masses)
        masses /= masses.sum()
        if np.abs(masses - last).sum() < 1e-10:
            return masses
    if rough:
        return masses
    raise NotConverged(
        f"{generator.dynamics.method} found no single slowest mode: others decay almost as slowly"
    )


def steady_box(dynamics: Dynamics) -> tuple[Array, list[Array]]:
    """A first domain for the stationary density, with every well that matters, and the wells in it."""
    if (
        force := oscillator_force(dynamics.system)
    ) is not None and not dynamics.system.diffusion.free_symbols:
        require_confining(dynamics.system, force)
    box = dynamics.scout(dynamics.limits)
    rests = [z for z in dynamics.rests(box) if dynamics.limits[0, 0] <= z[0] <= dynamics.limits[0, 1]]
    if dynamics.is_oscillator or len(box) == 1:
        margin = np.ptp(box[0]) / 10
        for rest in rests:
            if not box[0, 0] <= rest[0] <= box[0, 1] and _is_deep(dynamics, rest[0], box[0]):
                box[0] = min(box[0, 0], rest[0] - margin), max(box[0, 1], rest[0] + margin)
    return np.clip(box, dynamics.limits[:, :1], dynamics.limits[:, 1:]), rests


def _is_deep(dynamics: Dynamics, well: float, span: Array) -> bool:
    """Whether a distant well lies lower than the nearer end of the range that the paths visited."""
    path = np.linspace(np.clip(well, *span), well, 2001)
    return bool(np.trapezoid(dynamics.drift[-1](path, *[0.0] * dynamics.is_oscillator), path) > 0)


def require_connected(generator: Generator, shape: Shape) -> None:
    """Refuse wells whose shares rest on a flow between them that is too small to resolve."""
    density, floor = shape
    heights = np.abs(density).reshape(density.shape[0], -1).max(axis=1)
    rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    if (rim[heights < floor] > 1e5 * floor).any():
        raise NotApplicable(
            f"the wells of {generator.dynamics.states[0]} are so deep that the response almost never passes "
            "between them, and the mesh cannot weigh one against another; try the exact solution"
        )
