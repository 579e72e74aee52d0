"""The response between impulses: that to the Gaussian loads alone, linearized if need be."""

import numpy as np

from ...errors import NotApplicable, NotConverged
from ...model.system import System
from ...model.validation import Array
from ...solvers.gaussian import GaussianFit
from ...solvers.linear import LinearForm, additive_noise, is_stable, linear_form
from .loads import LinearLoads


def equivalent_loads(system: System, method: str) -> LinearLoads:
    """The loads on the drift, or on the linear drift that is nearest under the Gaussian loads' response."""
    if linear_form(system) is not None:
        return LinearLoads(system, method)
    if system.diffusion.free_symbols:
        raise NotApplicable(f"{method} needs additive loads, but the noise depends on the state")
    noise, fit = additive_noise(system), GaussianFit(list(system.drift), system.states)

    def fitted(mean: Array, covariance: Array) -> LinearForm:
        with np.errstate(all="ignore"):
            rates, matrix = fit(mean, covariance)
        return LinearForm(matrix, rates - matrix @ mean, noise)

    mean, share, last_change = np.array(system.initial, dtype=float), 1.0, np.inf
    guesses = (10.0**power * np.eye(mean.size) for power in range(-16, 17, 2))
    covariance = next((guess for guess in guesses if is_stable(fitted(mean, guess).matrix)), None)
    for count in range(200):
        if covariance is None or not is_stable((linear := fitted(mean, covariance)).matrix):
            break
        loads = LinearLoads(system, method, linear)
        image = loads.gaussian_covariance([loads.output(state) for state in system.states])
        spreads = np.sqrt(np.maximum(np.diag(image), np.diag(covariance))) + 1e-140
        change = max(
            np.abs((image - covariance) / np.outer(spreads, spreads)).max(),
            np.abs((loads.rest - mean) / spreads).max(),
        )
        if change < 1e-7 or not image.any():
            return loads
        if count > 1 and change > 0.9 * last_change:
            share = max(share / 2, 0.1)
        mean, covariance = mean + share * (loads.rest - mean), covariance + share * (image - covariance)
        last_change = change
    raise NotConverged(
        "the background has no stable equivalent linear system near the initial state; try simulation"
    )
