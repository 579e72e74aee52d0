"""The transient mesh solver against linear theory."""

import numpy as np
import pytest
from scipy import linalg, stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.errors import ModelError, NotApplicable

solve = rv.transient.fokker_planck


def test_relaxation_from_a_distant_start():
    times = np.array([0, 0.5, 1, 4])
    result = solve(rv.System([x], [-x], [2**0.5], initial=[3]), times)
    mean, std = 3 * np.exp(-times), np.sqrt(-np.expm1(-2 * times))
    assert result.mean().value == pytest.approx(mean, abs=1e-4)
    assert result.mean(x * t).value == pytest.approx(mean * times, abs=1e-3)
    levels = np.array([0.5, 2, 3.5])
    found, truth = result.sf(levels)[1:], stats.norm(mean[1:, None], std[1:, None]).sf(levels)
    assert found.value == pytest.approx(truth, rel=0.01)
    assert np.all(np.abs(found.value - truth) <= found.error)


def test_an_oscillator_in_si_units():
    omega, times = 3e3, np.array([1e-3, 2e-3, 4e-3])
    result = solve(rv.oscillator(0.2 * omega * v + omega**2 * x, rv.WhiteNoise(1e4)), times, rtol=0.05)
    steady = np.diag([1, omega**2]) * 1e4 / (0.4 * omega**3)
    flows = [linalg.expm(np.array([[0, 1], [-(omega**2), -0.2 * omega]]) * time) for time in times]
    covariances = np.array([steady - flow @ steady @ flow.T for flow in flows])
    assert result.variance().value == pytest.approx(covariances[:, 0, 0], rel=1e-3)
    scale = np.sqrt(np.diag(steady))
    law = stats.multivariate_normal(cov=covariances[-1] / np.outer(scale, scale))
    assert result.joint_pdf(*scale)[-1].value == pytest.approx(law.pdf([1, 1]) / scale.prod(), rel=0.01)


def test_the_atom_before_the_first_impulse():
    times = np.array([0.5, 2.0])
    result = solve(rv.System.from_rates({x: rv.Pulses(1, stats.expon()) - x}), times)
    # With these numbers the law is an atom of mass exp(-t), and an exponential density for the rest.
    assert result.cdf(0).value == pytest.approx(np.exp(-times), rel=1e-3)
    assert result.pdf(1.5).value == pytest.approx(-np.expm1(-times) * np.exp(-1.5), rel=0.01)
    assert result.mean().value == pytest.approx(-np.expm1(-times), rel=1e-3)


def test_refusals():
    with pytest.raises(NotApplicable, match="equilibrium"):
        solve(rv.oscillator(v + x, rv.Pulses(1, stats.norm()), initial={x: 1}), [1])
    with pytest.raises(ModelError, match="501"):
        solve(rv.System([x], [-x], [1]), np.arange(1000))
