"""Passage times on a mesh, against closed forms, the integral equation and simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.errors import ModelError, NoStationaryState, NotApplicable, NotConverged

solve, moments = rv.passage.backward_equation, rv.passage.moments
SPRING = rv.System([x], [-x], [2**0.5])


@settings(max_examples=6)
@given(st.floats(-5, 5), st.floats(-4, 4), st.floats(0.3, 1.5))
def test_drifting_brownian_motion_in_any_units(log_length, log_time, noise):
    length, unit = 10**log_length, 10**log_time
    system = rv.System([x], [-length / unit], [noise * length / unit**0.5])
    law = stats.invgauss(noise**2 / 3, scale=unit * (3 / noise) ** 2)
    times = law.ppf([0.05, 0.5, 0.95])
    result = solve(system, times, lower=-3 * length)
    assert np.all(np.abs(result.probability - law.cdf(times)) <= result.probability.error)
    assert result.probability.value == pytest.approx(law.cdf(times), rel=0.01)
    assert result.density.value == pytest.approx(law.pdf(times), rel=0.02)
    assert moments(system, lower=-3 * length).value == pytest.approx([law.moment(1), law.moment(2)], rel=0.01)


def test_a_very_long_mean_time_keeps_its_digits():
    mean = integrate.quad(lambda y: stats.norm.cdf(y) / stats.norm.pdf(y), 0, 7.5)[0]
    assert moments(SPRING, upper=7.5).value == pytest.approx([mean, 2 * mean**2], rel=1e-3)
    assert solve(SPRING, [1e3], upper=7.5).decay_rate.value == pytest.approx(1 / mean, rel=1e-3)


@pytest.mark.parametrize("start", ["rest", "stationary"])
def test_light_damping_against_the_integral_equation(start):
    omega = 3e3
    system = rv.oscillator(0.02 * omega * v + omega**2 * x, rv.WhiteNoise(0.04 * omega**3 * 1e-6))
    times = np.array([4, 5, 8]) * 2 * np.pi / omega
    ours = solve(system, times, upper=2e-3, start=start).probability
    theirs = rv.passage.integral_equation(system, times, upper=2e-3, start=start).probability
    assert ours.value == pytest.approx(theirs.value, rel=0.01)
    assert np.all(np.abs(ours - theirs) <= ours.error + theirs.error)


@pytest.mark.parametrize(
    ("system", "safe"),
    [
        (rv.oscillator(0.1 * v + x - 0.2 * x**3, rv.WhiteNoise(0.15)), {"lower": -2, "upper": 1.5}),
        (rv.oscillator(0.02 * v + x + x**3, rv.Pulses(0.1, stats.norm(0, 0.7))), {"lower": -1, "upper": 1}),
    ],
    ids=["softening", "sparse impulses"],
)
def test_against_simulation(system, safe):
    times = [10, 30, 100]
    ours = solve(system, times, **safe).probability
    sampled = rv.passage.simulation(system, times, **safe, paths=20_000, seed=1).probability
    assert np.all(np.abs(ours - sampled) < 4 * sampled.error)


def test_an_undamped_oscillator_under_impulses():
    system = rv.oscillator(x, rv.Pulses(2, stats.norm(0, 0.5)))
    sampled = rv.passage.simulation(system, [2, 4], upper=1, paths=20_000, seed=1).probability
    assert np.all(np.abs(solve(system, [2, 4], upper=1).probability - sampled) < 4 * sampled.error)


def test_a_barrier_on_the_velocity_of_a_free_mass_is_a_one_state_problem():
    free = rv.oscillator(v, rv.WhiteNoise(2))
    ours = solve(free, [1, 3], upper=1.5, of=v).probability
    assert ours.value == pytest.approx(solve(SPRING, [1, 3], upper=1.5).probability.value, rel=0.01)


def test_jumps_over_the_barrier():
    shocks = rv.System.from_rates({x: rv.Pulses(2, stats.expon())})
    # Failure needs one jump more than a Poisson number, of mean 3.
    counts, times = np.arange(40), np.array([0.5, 2, 5])
    truth = stats.poisson(3).pmf(counts) @ stats.poisson.sf(counts[:, None], 2 * times)
    assert solve(shocks, times, upper=3).probability.value == pytest.approx(truth, rel=1e-3)


def test_refusals_name_the_cause():
    brownian = rv.System([x], [0], [1])
    with pytest.raises(NotApplicable, match="no finite moments"):
        moments(brownian, upper=1)
    with pytest.raises(NotApplicable, match="decay rate"):
        _ = solve(brownian, [1], upper=1).decay_rate
    with pytest.raises(NoStationaryState):
        solve(brownian, [1], upper=1, start="stationary")
    with pytest.raises(NotApplicable, match="come near"):
        solve(SPRING, [1], upper=30)
    with pytest.raises(NotApplicable, match="fixed barriers"):
        solve(SPRING, [1], upper=1 + t)
    with pytest.raises(ModelError, match="beyond t = 0"):
        solve(SPRING, [0], upper=1)
    with pytest.raises(ModelError, match="order"):
        moments(SPRING, upper=1, order=0)


def test_a_little_mass_lost_from_the_domain_goes_into_the_error():
    system = rv.oscillator(0.3 * v + x + x**3 / 2, rv.Pulses(5, stats.norm(0, 0.2)))
    band = {"times": [20 * np.pi], "lower": -1, "upper": 1}
    solved = rv.passage.backward_equation(system, **band).probability
    counted = rv.passage.simulation(system, **band, paths=20_000, seed=1).probability
    assert abs(solved.value - counted.value) < solved.error + 4 * counted.error


@pytest.mark.parametrize(("zeta", "level", "start"), [(0.02, 4, "rest"), (0.01, 3, "stationary")])
def test_the_errors_cover_the_ripples_of_a_lightly_damped_history(zeta, level, start):
    system = rv.oscillator(2 * zeta * v + x, rv.WhiteNoise(4 * zeta))
    problem = {"times": np.linspace(0, 50, 61), "upper": level, "start": start}
    ours, theirs = solve(system, **problem), rv.passage.integral_equation(system, **problem)
    for one, other in ((ours.probability, theirs.probability), (ours.density, theirs.density)):
        assert np.all(np.abs(one - other) <= one.error + other.error)
    held = theirs.probability.value > theirs.probability.value[-1] / 100
    assert ours.probability.value[held] == pytest.approx(theirs.probability.value[held], rel=0.01)


@pytest.mark.parametrize(
    ("force", "level"),
    [(x + x**3, 1.0), (0.02 * v - x + x**3 / 10, 5.3)],
    ids=["undamped", "started on the hill between two wells"],
)
def test_starts_that_do_not_settle_against_simulation(force, level):
    system, band = rv.oscillator(force, rv.WhiteNoise(0.04)), {"lower": -level, "upper": level}
    sampled = rv.passage.simulation(system, [40, 120], **band, paths=200_000, seed=1).probability
    ours = solve(system, [40, 120], **band).probability
    assert np.all(np.abs(ours - sampled) < 4 * sampled.error + ours.error)


@pytest.mark.parametrize(
    ("start", "band", "span"),
    [
        ((1.5, 0), {"lower": -4, "upper": 4}, 60),
        ((0, 1), {"upper": 3}, 200),
        ((2.9, 0), {"lower": -3, "upper": 3}, 3.1),
    ],
    ids=["released", "struck, long span", "grazing the barrier"],
)
def test_a_lightly_damped_start_away_from_rest(start, band, span):
    system, times = rv.oscillator(0.02 * v + x, rv.WhiteNoise(0.04), initial=start), np.linspace(0, span, 101)
    ours = solve(system, times, **band).probability
    theirs = rv.passage.integral_equation(system, times, **band).probability
    held = theirs.value > theirs.value[-1] / 100
    assert ours.value[held] == pytest.approx(theirs.value[held], rel=0.01)
    assert np.all(np.abs(ours - theirs) <= ours.error + theirs.error)


def test_a_released_oscillator_under_noise_and_impulses_against_simulation():
    load = rv.WhiteNoise(0.05) + rv.Pulses(1, stats.norm(0, 0.2))
    system, problem = rv.oscillator(0.05 * v + x, load, initial=(1, 0)), {"times": [5, 10, 20], "upper": 2}
    ours = solve(system, **problem, rtol=0.05).probability
    sampled = rv.passage.simulation(system, **problem, paths=100_000, seed=1).probability
    assert np.all(np.abs(ours - sampled) < 4 * sampled.error + ours.error)


def test_a_probability_below_the_ripples_is_refused():
    with pytest.raises(NotConverged, match="below about 1e-10"):
        solve(rv.oscillator(0.02 * v + x, rv.WhiteNoise(0.04)), [3.1], upper=2)


def test_two_wells_that_empty_at_almost_one_rate():
    # The barriers lie below the hill. A slight tilt makes the right well the slower one to empty.
    force, load = 0.02 * v + x**3 / 4 - x - 0.002, rv.WhiteNoise(0.04)
    system = rv.oscillator(force, load, initial=(2, 0))
    both = solve(system, [10], lower=-2.5, upper=2.51).decay_rate
    alone = [
        solve(rv.oscillator(force, load, initial=(start, 0)), [10], lower=lower, upper=upper).decay_rate.value
        for start, lower, upper in [(-2, -2.5, 0), (2, 0, 2.51)]
    ]
    assert 0.005 < abs(alone[0] / alone[1] - 1) < 0.1
    assert both.value == pytest.approx(min(alone), rel=0.002)
    sampled = rv.passage.simulation(system, [20, 60], lower=-2.5, upper=2.51, paths=200_000, seed=1)
    survivors = 1 - sampled.probability.value
    assert both.value == pytest.approx(np.log(survivors[0] / survivors[1]) / 40, rel=0.02)


def test_rare_impulses_and_one_barrier_have_a_decay_rate():
    system = rv.oscillator(0.02 * v + x + x**3 / 2, rv.Pulses(0.01, stats.norm(0, 2)))
    sampled = rv.passage.simulation(system, [200, 400], upper=1, paths=60_000, seed=1).probability.value
    survivors = 60_000 * (1 - sampled)
    counted, error = np.log(survivors[0] / survivors[1]) / 200, np.diff(1 / survivors)[0] ** 0.5 / 200
    ours = solve(system, [60], upper=1).decay_rate
    assert abs(ours.value - counted) < 4 * error + ours.error
