"""The transient mesh solver against linear theory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.errors import ModelError, NotApplicable, NotConverged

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


def normal_history(matrix, power, start, times):
    """The means and covariances of a stable linear system."""
    steady = linalg.solve_continuous_lyapunov(matrix, -power)
    flows = np.array([linalg.expm(matrix * time) for time in times])
    return flows @ start, steady - flows @ steady @ flows.transpose(0, 2, 1)


def assert_normal(result, mean, std):
    """The promised accuracy is met, and the stated errors cover the true ones."""
    for power, truth in ((2, mean**2 + std**2), (4, mean**4 + 6 * (mean * std) ** 2 + 3 * std**4)):
        found = result.mean(x**power)
        assert np.abs(found.value - truth).max() < 1e-4 * truth.max()
        assert np.all(np.abs(found.value - truth) <= found.error)
    levels = mean[-1] + std[-1] * np.linspace(-4.25, 4.25, 21)
    found, truth = result.pdf(levels), stats.norm(mean[:, None], std[:, None]).pdf(levels)
    assert found.value[-1] == pytest.approx(truth[-1], rel=0.01)
    assert np.all(np.abs(found.value - truth) <= found.error)


SWINGS = {
    "released": (0.01, (2, 0), 50),
    "struck, long span": (0.01, (0, -1), 500),
    "at rest, half a period": (0.01, (0, 0), 3),
    "moving down at the end": (0.01, (1.5, 0), 3),
    "from far out": (0.1, (8, 0), 40),
    "far out and still narrow": (0.01, (5, 0), 15),
}


@pytest.mark.parametrize(("zeta", "start", "span"), SWINGS.values(), ids=SWINGS)
def test_a_narrow_swinging_density(zeta, start, span):
    times = np.linspace(0, span, 41)[1:]
    result = solve(rv.oscillator(2 * zeta * v + x, rv.WhiteNoise(4 * zeta), initial=start), times)
    mean, covariance = normal_history(
        np.array([[0, 1], [-1, -2 * zeta]]), np.diag([0, 4 * zeta]), start, times
    )
    assert_normal(result, mean[:, 0], covariance[:, 0, 0] ** 0.5)
    points = np.random.default_rng(0).uniform(-3, 3, (200, 2))
    found = result.joint_pdf(*points.T)[2:]
    truth = [
        stats.multivariate_normal(*law).pdf(points) for law in zip(mean[2:], covariance[2:], strict=True)
    ]
    assert np.all(np.abs(found.value - truth) <= found.error)


def test_the_error_of_a_moment_that_is_still_tiny():
    times = np.linspace(0, 73.4, 201)[1:]
    found = solve(rv.oscillator(0.02 * v + x + x**3 / 2, rv.WhiteNoise(0.04)), times).mean(x**4)
    # So near to rest the spring is linear.
    _, covariance = normal_history(np.array([[0, 1], [-1, -0.02]]), np.diag([0, 0.04]), (0, 0), times[:2])
    assert np.all(np.abs(found.value[:2] - 3 * covariance[:, 0, 0] ** 2) <= found.error[:2])


@settings(max_examples=3)
@given(st.floats(-3, 3), st.floats(-4, 3), st.floats(0, 2 * np.pi))
def test_a_thrown_oscillator_in_any_units(log_frequency, log_length, phase):
    omega, size, start = 10**log_frequency, 10**log_length, np.array([np.cos(phase), np.sin(phase)])
    load, times = rv.WhiteNoise(0.2 * omega**3 * size**2), np.linspace(1, 25, 9)
    system = rv.oscillator(0.1 * omega * v + omega**2 * x, load, initial=tuple(start * [size, size * omega]))
    mean, covariance = normal_history(np.array([[0, 1], [-1, -0.1]]), np.diag([0, 0.2]), start, times)
    assert_normal(solve(system, times / omega), size * mean[:, 0], size * covariance[:, 0, 0] ** 0.5)


def test_two_states_that_circle_but_are_no_oscillator():
    matrix, times = np.array([[-0.02, 3], [-0.3, -0.01]]), np.linspace(2, 40, 20)
    system = rv.System([x, v], list(matrix @ [x, v]), np.diag([0.2, 0.06]).tolist(), initial=[1, 0.2])
    mean, covariance = normal_history(matrix, np.diag([0.2, 0.06]) ** 2, [1, 0.2], times)
    assert_normal(solve(system, times), mean[:, 0], covariance[:, 0, 0] ** 0.5)


@pytest.mark.parametrize(
    ("force", "start"),
    [(x + x**3 / 2, 2), (x**3 / 10 - x, 0)],
    ids=["a hardening spring, released", "on the hill between two wells"],
)
def test_a_density_drawn_into_a_thread_against_simulation(force, start):
    system, times = (
        rv.oscillator(0.02 * v + force, rv.WhiteNoise(0.04), initial=(start, 0)),
        np.arange(1.0, 41),
    )
    ours, sampled = (
        solve(system, times),
        rv.transient.simulation(system, times, paths=200_000, dt=0.02, seed=1),
    )
    for quantity in (x, x**2, v**4):
        found, counted = ours.mean(quantity), sampled.mean(quantity)
        assert np.all(np.abs(found - counted) < 4.5 * counted.error + found.error)


def test_a_thread_whose_ends_lie_in_wide_cells_against_simulation():
    system = rv.oscillator(0.02 * v + x**3 / 10 - x, rv.WhiteNoise(0.04))
    # After one period the paths that left the hill first are just turning, near x = 4.6.
    levels = np.array([2, 4, 4.5, 4.6, 4.65])
    found = solve(system, [6]).sf(levels)
    counted = rv.transient.simulation(system, [6], paths=200_000, dt=0.01, seed=1).sf(levels)
    assert np.all(np.abs(found - counted) < 4 * counted.error + found.error)
    assert np.all(counted.error < counted.value / 5)


def test_a_span_over_which_the_domain_leaks_is_refused():
    with pytest.raises(NotConverged, match="through the ends of its domain"):
        solve(rv.oscillator(0.1 * v + x + x**3 / 2, rv.WhiteNoise(0.2)), [1e2, 1e4, 1e9])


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
