"""The response over time by stepping a Markov chain on a mesh."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Breakdown
from ..model.system import System
from ..model.validation import Array, last_time, time_grid
from ..solvers.chain.choice import METHOD, choose, coarser
from ..solvers.chain.markov import Chain
from ..solvers.chain.response import ChainResponse, Masses
from ..solvers.results import Transient

_MOST_ESCAPED = 0.8


class ChainTransient(ChainResponse, Transient):
    """Masses at `nodes`, by time. `escaped` is the probability that has left the mesh by each time."""

    def __init__(self, solutions: list[Masses], times: Array, escaped: Array) -> None:
        super().__init__(solutions, METHOD, times)
        self.escaped = escaped

    def _title(self) -> str:
        return f"{Transient._title(self)}; a share of {self.escaped[-1]:.2g} has left the mesh"


def path_integration(
    system: System,
    times: ArrayLike,
    *,
    nodes: Any = None,
    dt: float | None = None,
    kernel: str = "splitting",
    arrivals: int | None = None,
) -> ChainTransient:
    """The distribution at each of `times`, from pi(t + dt) = Q pi(t): Nielsen's (1997) equation (3-383).

    The systems, `nodes`, `dt`, `kernel` and `arrivals` are as in `stationary.path_integration`. Times
    between steps are interpolated. Answers describe the probability that is still on the mesh, scaled to
    one; `escaped` is the rest. A density is poorly resolved while it spans only a few nodes.

    >>> import randvib_lib as rv
    >>> from randvib_lib import x, v
    >>> from scipy import stats
    >>> undamped = rv.oscillator(x, rv.Pulses(2, stats.norm(0, 0.5)))
    >>> print(rv.transient.path_integration(undamped, [2, 4]).mean(x**2 + v**2).value.round(2))
    [1. 2.]
    """
    grid = time_grid(times)
    horizon = last_time(grid[-1])
    probes = np.linspace(0, horizon, 41)[1:]
    scheme = choose(system, nodes, dt, kernel, arrivals, lambda trial: trial.history(probes), horizon)
    chains = [Chain(system, scheme)]
    if chains[0].converges:
        chains.append(Chain(system, coarser(system, scheme)))
    histories = [chain.history(grid) for chain in chains]
    escaped = np.clip(1 - histories[0].sum(axis=1), 0, 1)
    if not escaped[-1] < _MOST_ESCAPED:
        raise Breakdown(f"{escaped[-1]:.0%} of the probability has left the mesh; widen the nodes")
    solutions = [Masses(c, h / h.sum(axis=1)[:, None], grid) for c, h in zip(chains, histories, strict=True)]
    return ChainTransient(solutions, grid, escaped)
