"""Joint crossing rates, and the approximations and bounds that are built on them."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import t, v, x

passage = rv.passage
STATIONARY = {"upper": 1.8, "start": "stationary"}


def unit_oscillator(zeta, omega=1.0, sigma=1.0, **options):
    noise = rv.WhiteNoise(4 * zeta * omega**3 * sigma**2)
    return rv.oscillator(2 * zeta * omega * v + omega**2 * x, noise, **options)


def test_first_order_rate_is_rices():
    shifted = rv.oscillator(0.3 * v + 4 * x - 2, rv.WhiteNoise(2.4))
    rate = passage.crossing_rate(shifted, 3.0, lower=-1, upper=2.5, start="stationary")
    assert float(rate) == pytest.approx((np.exp(-(1.5**2) / 2) + np.exp(-2)) / np.pi, rel=1e-10)


def test_rate_of_a_free_particle_through_a_moving_barrier():
    law = stats.multivariate_normal([0, 0], [[8 / 3, 2], [2, 2]])
    expected = integrate.quad(lambda speed: (speed - 0.5) * law.pdf([2, speed]), 0.5, 20)[0]
    rate = passage.crossing_rate(rv.oscillator(0, rv.WhiteNoise(1)), 2, upper=1 + t / 2)
    assert float(rate) == pytest.approx(expected, rel=1e-8)


def test_rate_under_modulated_noise():
    # x'' = t w: the variances of x and x' are t**5 / 30 and t**3 / 3, and their covariance is t**4 / 12.
    law = stats.multivariate_normal([0, 0], [[32 / 30, 16 / 12], [16 / 12, 8 / 3]])
    expected = integrate.quad(lambda speed: speed * law.pdf([1, speed]), 0, 20)[0]
    rate = passage.crossing_rate(rv.oscillator(0, t * rv.WhiteNoise(1)), 2, upper=1)
    assert float(rate) == pytest.approx(expected, rel=1e-7)


def test_second_order_rate_of_zero_crossings_is_rices():
    zeta, lag = 0.2, 4.0
    s, damped = sp.Symbol("s"), np.sqrt(1 - zeta**2)
    correlation = sp.exp(-zeta * s) * (sp.cos(damped * s) + zeta / damped * sp.sin(damped * s))
    r, slope, bend = (float(correlation.diff(s, k).subs(s, lag)) for k in range(3))
    variance = 1 - slope**2 / (1 - r**2)
    tie = (-bend - r * slope**2 / (1 - r**2)) / variance
    expected = variance * (np.sqrt(1 - tie**2) + tie * np.arccos(-tie)) / (4 * np.pi**2 * np.sqrt(1 - r**2))
    rate = passage.crossing_rate(unit_oscillator(zeta), 1, 1 + lag, upper=0, start="stationary")
    assert float(rate) == pytest.approx(expected, rel=1e-8)


def test_distant_crossings_and_conditions_are_independent():
    system, problem = unit_oscillator(0.4), {"lower": -1, "upper": 1.5, "start": "stationary"}
    joint = passage.crossing_rate(system, 0, 60, 120, directions="+-+", safe_at=(180,), **problem)
    single = passage.crossing_rate(system, 0, **problem)
    assert float(joint) == pytest.approx(float(single) ** 3 * np.diff(stats.norm.cdf([-1, 1.5]))[0], rel=1e-7)


@pytest.mark.parametrize("problem", [{"upper": 1.2 + t / 20}, {"lower": -1.5, "start": "stationary"}])
def test_a_spare_state_changes_nothing(problem):
    # With a third state the triples are integrated one by one, and not through the Markov property.
    spare = sp.Symbol("q")
    plain, padded = unit_oscillator(0.2), unit_oscillator(0.2, internal={spare: x - spare})
    first, second = (
        passage.density_bound(system, [6.0, 12.0], terms=1, nth=3, dt=0.5, **problem).density.value
        for system in (plain, padded)
    )
    assert first == pytest.approx(second, rel=0.01, abs=2e-6)
    assert first[-1] > 1e-4


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(0.04, 0.5), st.floats(1.0, 2.5), st.sampled_from(["rest", "stationary"]), st.booleans())
def test_bounds_enclose_the_exact_density(zeta, level, start, both):
    system, times = unit_oscillator(zeta), np.linspace(2, 11, 7)
    problem = {"upper": level, "lower": -1.3 * level if both else None, "start": start}
    exact = passage.integral_equation(system, times, **problem).density.value
    choices = [{"terms": k, "counting": way} for way in ("exits", "entries") for k in (1, 2, 3)]
    for choice in [*choices, {"controls": 1}, {"terms": 2, "controls": times[:, None] / 2}]:
        bound = passage.density_bound(system, times, **problem, **choice)
        excess = (bound.density.value - exact) * (1 if bound.side == "upper" else -1)
        assert (excess > -1e-3 * exact.max()).all(), choice


def test_bounds_enclose_the_second_passage():
    system, times = unit_oscillator(0.1), np.linspace(8, 20, 4)
    exact = passage.integral_equation(system, times, upper=1, nth=2).density.value
    high, low = (passage.density_bound(system, times, upper=1, nth=2, terms=k).density.value for k in (1, 2))
    approximate = passage.kernel_approximation(system, times, upper=1, nth=2).density.value
    assert (low < exact + 1e-5).all() and (exact < high + 1e-5).all()
    assert approximate == pytest.approx(exact, rel=0.06)


def test_best_control_time_is_no_worse_than_a_fine_scan():
    system, scan = unit_oscillator(0.03), np.linspace(0.01, 18.4, 900)
    rates = passage.crossing_rate(system, 18.5, safe_at=(0, scan), **STATIONARY).value / stats.norm.cdf(1.8)
    one, two = (passage.density_bound(system, [18.5], controls=m, **STATIONARY) for m in (1, 2))
    assert float(one.density) == pytest.approx(rates.min(), rel=1e-4)
    assert one.controls[0, 0] == pytest.approx(scan[rates.argmin()], abs=0.03)
    assert float(two.density) < 0.97 * float(one.density)


@pytest.mark.parametrize("kernel", "abcdefgh")
def test_every_kernel_is_exact_until_a_third_exit_is_possible(kernel):
    system, times = unit_oscillator(0.03), [2.5, 8.5]
    exact = passage.integral_equation(system, times, **STATIONARY).density.value
    ours = passage.kernel_approximation(system, times, kernel=kernel, **STATIONARY).density.value
    assert ours == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("kernel", "egh")
def test_kernels_from_rest_follow_the_exact_solution(kernel):
    system, problem = unit_oscillator(0.15), {"times": [14.0], "upper": 1.5 + sp.sin(t) / 10}
    exact = passage.integral_equation(system, **problem).probability
    ours = passage.kernel_approximation(system, kernel=kernel, **problem).probability
    assert float(ours) == pytest.approx(float(exact), rel=0.02 if kernel == "h" else 3e-3)


def test_units_do_not_matter():
    omega, sigma = np.sqrt(1e7 / 250), 3e-4
    plain, physical = unit_oscillator(0.05), unit_oscillator(0.05, omega, sigma)
    times, force = np.array([5.0, 15.0]), {"upper": 2e7 * sigma, "of": 1e7 * x}
    for method, options in [
        (passage.kernel_approximation, {"kernel": "g", "start": "stationary"}),
        (passage.poisson, {}),
        (passage.envelope, {}),
        (passage.clumps, {}),
    ]:
        expected = method(plain, times, upper=2, **options).probability.value
        assert method(physical, times / omega, **force, **options).probability.value == pytest.approx(
            expected, rel=1e-5
        )


def test_safe_stays_are_the_slope_of_the_passage_density():
    system, lengths = unit_oscillator(0.05), np.linspace(0, 9, 181)
    density = passage.integral_equation(system, lengths, **STATIONARY).density.value
    stays = passage.interval_density(system, lengths, upper=1.8).value
    assert integrate.cumulative_simpson(stays, x=lengths) == pytest.approx(
        1 - density[1:] / density[0], abs=1e-3
    )


def test_gaps_between_exits_have_the_mean_that_rices_rate_demands():
    lengths = np.linspace(0, 25, 251)
    gaps = passage.interval_density(unit_oscillator(0.1), lengths, upper=0, since="exit").value
    assert np.trapezoid(gaps, lengths) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(gaps * lengths, lengths) == pytest.approx(2 * np.pi, rel=0.02)


def test_envelope_rate_has_the_oscillators_bandwidth():
    zeta, root = 0.1, np.sqrt(1 - 0.1**2)
    bandwidth = np.sqrt(1 - (1 - 2 / np.pi * np.arctan(zeta / root)) ** 2 / root**2)
    rate = passage.envelope(unit_oscillator(zeta), [1], lower=-2, upper=3).decay_rate
    assert float(rate) == pytest.approx(bandwidth * 2 * np.exp(-2) / np.sqrt(2 * np.pi), rel=1e-9)


def test_clumps_lie_between_the_exact_and_the_poisson_estimate():
    system, times = unit_oscillator(0.03), [30.0, 100.0, 1e4]
    exact, independent = (
        m(system, times, upper=2.5, start="stationary") for m in (passage.integral_equation, passage.poisson)
    )
    clumped = passage.clumps(system, times, upper=2.5).probability.value
    assert (exact.probability.value[:2] < clumped[:2]).all() and (clumped < independent.probability.value)[
        :2
    ].all()
    assert clumped[-1] == pytest.approx(1, abs=1e-9)


def test_peak_factor_starts_at_the_mean_and_approaches_davenports():
    system = rv.oscillator(0.6 * v + x - 5, rv.WhiteNoise(7))
    assert passage.peak_factor(system, [0, 0.1]).value == pytest.approx(
        [0, 0.1 / np.sqrt(2 * np.pi)], abs=3e-4
    )
    late = [float(passage.peak_factor(system, [1e6], method=m)) for m in ("clumps", "davenport")]
    assert late[0] == pytest.approx(late[1], rel=0.003)


def test_a_pole_is_reported_with_the_part_before_it():
    with pytest.raises(rv.Breakdown, match="pole") as caught:
        passage.kernel_approximation(unit_oscillator(0.02), [3, 9, 20], kernel="c", **STATIONARY)
    assert caught.value.partial.times.tolist() == [3, 9]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda s: passage.kernel_approximation(s, [5], upper=1, kernel="z"),
            rv.ModelError,
            "kernel must be",
        ),
        (
            lambda s: passage.kernel_approximation(s, [5], upper=1, kernel="g", nth=2),
            rv.NotApplicable,
            "second",
        ),
        (lambda s: passage.kernel_approximation(s, [1e4], upper=1), rv.NotApplicable, "limited"),
        (lambda s: passage.kernel_approximation(s, [200], upper=1, kernel="e"), rv.NotApplicable, "limit"),
        (lambda s: passage.kernel_approximation(s, [0], upper=1), rv.ModelError, "beyond"),
        (
            lambda s: passage.density_bound(s, [5], upper=1, terms=3, controls=1),
            rv.NotApplicable,
            "two terms",
        ),
        (lambda s: passage.density_bound(s, [5], upper=1, controls=[[6]]), rv.ModelError, "between"),
        (lambda s: passage.density_bound(s, [1e7], upper=1, controls=1), rv.NotApplicable, "limit"),
        (lambda s: passage.crossing_rate(s, 1, 1, upper=1), rv.ModelError, "apart"),
        (lambda s: passage.crossing_rate(s, 1, upper=1, directions="++"), rv.ModelError, "directions"),
        (lambda s: passage.crossing_rate(s, 1, upper=1, of=v), rv.NotApplicable, "finite speed"),
        (lambda s: passage.envelope(s, [1], upper=-1), rv.NotApplicable, "mean"),
        (lambda s: passage.clumps(s, [1], upper=1 + t), rv.NotApplicable, "fixed"),
        (lambda s: passage.peak_factor(s, [1], method="davenport"), rv.NotApplicable, "two mean periods"),
        (
            lambda _: passage.poisson(rv.oscillator(v + x**3, rv.WhiteNoise(1)), [1], upper=1),
            rv.NotApplicable,
            "linear",
        ),
        (
            lambda _: passage.poisson(rv.oscillator(v + x, rv.Pulses(1, stats.norm())), [1], upper=1),
            rv.NotApplicable,
            "Gaussian",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call(unit_oscillator(0.1))
