"""The methods that `compare` tries, each with its default settings."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .. import passage, stationary

# In each list the converged methods come first, the most trusted at the top. The others are approximations.
CONVERGED = ("exact", "integral equation", "Fokker-Planck", "backward equation", "simulation")


def stationary_methods(simulation: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Each takes the system."""
    return {
        "exact": stationary.exact,
        "Fokker-Planck": stationary.fokker_planck,
        "simulation": partial(stationary.simulation, **simulation),
        "path integration": stationary.path_integration,
        "linearization": stationary.linearization,
        "LOMSEC, radius 2.5": partial(stationary.linearization, radius=2.5),
        "partial linearization": stationary.partial_linearization,
        "equivalent nonlinearization": stationary.equivalent_nonlinearization,
        "probabilistic linearization": stationary.probabilistic_linearization,
        "probabilistic nonlinearization": stationary.probabilistic_nonlinearization,
        "direct approximation": stationary.direct_approximation,
        "cumulant closure, order 4": partial(stationary.closure, order=4),
        "cumulant closure, order 6": partial(stationary.closure, order=6),
        "decomposition-synthesis": stationary.decomposition,
    }


def passage_methods(simulation: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Each takes the system, the times and the barriers."""
    return {
        "integral equation": passage.integral_equation,
        "backward equation": passage.backward_equation,
        "simulation": partial(passage.simulation, **simulation),
        "path integration": passage.path_integration,
        "Petrov-Galerkin": passage.petrov_galerkin,
        "Poisson estimate": passage.poisson,
        "kernel approximation": passage.kernel_approximation,
    }
