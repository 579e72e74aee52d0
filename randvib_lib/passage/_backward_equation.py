"""The distribution of the first-passage time, from Kolmogorov's backward equation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import ModelError
from ..model.system import System
from ..model.validation import Array, time_grid
from ..solvers.estimate import Estimate
from ..solvers.first_passage import Passage, Start
from ..solvers.grid.absorption import Absorption
from ..solvers.grid.evolution import Evolution, blurred, evolve
from ..solvers.grid.fitting import Unbounded, refine
from ..solvers.grid.mesh import Mesh

_METHOD = "the backward equation"


class History(NamedTuple):
    """The passage time's density and distribution, and the probability that left the mesh elsewhere."""

    density: Array
    probability: Array
    lost: float


def backward_equation(
    system: System,
    times: ArrayLike,
    *,
    lower: Any = None,
    upper: Any = None,
    of: Any = None,
    start: Start = "rest",
    rtol: float = 0.01,
) -> Passage:
    """First passage of one or two states under white noise, Poisson impulses or both.

    The probability F(t | z) of failure by t from the state z solves dF/dt = generator(F), with F = 0 at
    t = 0 and F = 1 where the motion leaves the safe set (Nielsen 1997, eq. 3-138). The barriers are
    fixed levels of the state `of`. The mesh is that of `stationary.fokker_planck`, graded towards the
    points where the motion grazes a barrier, and it is refined until two solutions agree.

    The last probability meets `rtol`, down to about 1e-12. So does every earlier one that is above 1e-7
    and above a hundredth of the last; for smaller ones, ask for a shorter span. `decay_rate` is an
    eigenvalue, found to `rtol` when it is first asked for; it does not depend on the times.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x
    >>> brownian = rv.System([x], [0], [1])
    >>> round(rv.passage.backward_equation(brownian, [1.0], upper=1).probability[0], 4)  # 2 Phi(-1)
    0.3173
    """
    grid = time_grid(times)
    if grid[-1] == 0:
        raise ModelError("times must reach beyond zero")
    problem = Absorption(system, lower, upper, of, start, rtol, _METHOD)
    try:
        layout = problem.layout(lambda generator, masses: blurred(generator, masses, grid[-1]), grid[-1])
    except Unbounded:
        raise problem.unbounded(f"{_METHOD} found no domain") from None

    def solve(mesh: Mesh) -> History:
        generator, masses = problem.on(mesh)

        def read(evolution: Evolution) -> History:
            (density, _), (probability, lost) = evolution.flows(
                np.array([generator.failure, generator.loss]), grid
            )
            # A probability cannot exceed its later values; that holds down the ripples of a sharp start.
            probability = np.clip(np.minimum.accumulate(probability[::-1])[::-1], 0, 1)
            return History(density, probability, lost[-1])

        return evolve(generator, masses, layout.envelope(generator.mesh), grid, read, _gap, problem.rtol / 3)

    fine, coarse = refine(
        problem.dynamics, layout, solve, lambda *pair: {"the probability": _gap(*pair)}, problem.rtol
    )
    lost = abs(fine.lost) / max(fine.probability[-1], 1e-300)
    problem.require_held(lost)
    density = _estimate(fine.density, coarse.density, problem.rtol)
    probability = _estimate(fine.probability, coarse.probability, problem.rtol)
    probability = Estimate(probability.value, (probability.error + lost * probability.value) * (grid > 0))
    return Passage(_METHOD, grid, probability, density, problem.decay_rate)


def _gap(fine: History, coarse: History) -> float:
    # Early and small probabilities are held to an absolute tolerance, not a relative one.
    if (last := fine.probability[-1]) == 0:
        return np.inf
    scale = np.maximum(fine.probability, np.clip(1e-7, last / 100, last))
    return float(np.max(np.abs(fine.probability - coarse.probability) / scale))


def _estimate(fine: Array, coarse: Array, rtol: float) -> Estimate:
    # The two curves cross here and there, so the gaps at the neighbouring times count as well.
    scale = np.maximum(np.abs(fine), np.abs(fine).max() / 100 + 1e-300)
    share = np.maximum(ndimage.maximum_filter1d(np.abs(fine - coarse) / scale, 5), rtol / 10)
    return Estimate(np.maximum(fine, 0), share * scale + np.maximum(-fine, 0))
