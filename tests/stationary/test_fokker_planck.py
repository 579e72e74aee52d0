"""The stationary mesh solver against closed forms and balances that it does not know."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.errors import ModelError, NoStationaryState, NotApplicable, NotConverged

solve = rv.stationary.fokker_planck
noise = rv.WhiteNoise


def covers(estimate, truth):
    return np.all(np.abs(estimate.value - np.asarray(truth)) <= estimate.error)


@pytest.mark.parametrize(
    "system",
    [
        rv.oscillator(0.02 * v + x + 0.5 * x**3, noise(0.04)),
        rv.oscillator(300 * v + 1e7 * x + 1e13 * x**3, noise(5e3)),
        rv.oscillator(0.1 * v - x + x**3 - 0.05, noise(0.02), initial={x: -1}),
    ],
    ids=["light damping", "SI units", "tilted wells"],
)
def test_exact_solutions_far_into_the_tails(system):
    ours, exact = solve(system), rv.stationary.exact(system)
    for quantity in (x**2, v**2, x**4, abs(x)):
        assert ours.mean(quantity).value == pytest.approx(float(exact.mean(quantity)), rel=1e-4)
    levels = np.linspace(-1.2, 1.2, 301) * ours.edges[x][-1]
    for question in ("upcrossing_rate", "pdf", "sf", "cdf"):
        found, truth = getattr(ours, question)(levels), getattr(exact, question)(levels).value
        assert covers(found, truth), question
        seen = truth > 1e-8 * truth.max()
        assert found.value[seen] == pytest.approx(truth[seen], rel=0.01)


def test_multiplicative_noise_with_a_known_joint_density():
    # Damping that grows as the noise does keeps the normal density of the linear oscillator.
    system = rv.oscillator((1 + x**2) * v / 10 + x, noise(0.2) + x * noise(0.2))
    first, second = np.linspace(-3, 3, 7)[:, None], np.linspace(-2, 4, 5)
    found = solve(system, tail=1e-4).joint_pdf(first, second)
    assert found.value == pytest.approx(stats.norm.pdf(first) * stats.norm.pdf(second), rel=0.01)


def test_correlated_noise_on_both_states():
    system = rv.System([x, v], [v - x + 1, -2 * v - x], [[1, 0], [0.5, 0.7]])
    ours, exact = solve(system, tail=1e-3), rv.stationary.exact(system)
    assert all(covers(ours.mean(q), exact.mean(q)) for q in (x, x * v, v**2))
    assert ours.mean(x * v).error < 1e-4


def test_dry_friction_takes_out_the_power_put_in():
    result = solve(rv.oscillator(0.05 * v + 0.3 * sp.sign(v) + x, noise(0.5)), tail=1e-4)
    assert result.mean(0.05 * v**2 + 0.3 * abs(v)).value == pytest.approx(0.25, rel=1e-4)


@settings(max_examples=8)
@given(st.floats(-6, 6), st.floats(-4, 4), st.floats(-1, 1))
def test_one_state_in_any_units(log_length, log_time, tilt):
    length, pace = 10**log_length, 10**log_time
    z = x / length
    system = rv.System([x], [length * pace * (tilt + z - z**3)], [length * pace**0.5])
    levels = length * np.array([-2.0, 0.3, 2.2])
    assert solve(system).pdf(levels).value == pytest.approx(
        rv.stationary.exact(system).pdf(levels).value, rel=0.01
    )


def test_a_half_line():
    result = solve(rv.System([x], [2 - x], [sp.sqrt(x)], initial=[1]))
    assert result.sf([1, 9]).value == pytest.approx(stats.gamma(4, scale=0.5).sf([1, 9]), rel=1e-3)


@pytest.mark.parametrize("rate", [0.5, 3, 300])
def test_shot_noise_is_gamma(rate):
    result, law = solve(rv.System.from_rates({x: rv.Pulses(rate, stats.expon()) - x})), stats.gamma(rate)
    levels = law.ppf([0.4, 0.9, 0.999])
    assert result.pdf(levels).value == pytest.approx(law.pdf(levels), rel=0.01)
    assert covers(result.mean(), rate)


def test_impulses_on_a_linear_oscillator():
    system = rv.oscillator(0.2 * v + x, rv.Pulses(0.6, stats.rayleigh(scale=0.5)))
    ours, exact = solve(system), rv.stationary.exact(system)
    assert ours.sf([-1, 0.5, 3]).value == pytest.approx(exact.sf([-1, 0.5, 3]).value, rel=0.01)
    assert covers(ours.skewness(), exact.skewness())


def test_fixed_impulses_on_the_first_state_beside_noise():
    blows = rv.Pulses(0.5, stats.rv_discrete(values=([-0.5, 1], [0.5, 0.5])))
    system = rv.System.from_rates({v: blows + noise(0.2) - v / 2 - x - x**3, x: v})
    assert solve(system).mean(v**2).value == pytest.approx(0.2 + 0.5 * 0.625, rel=1e-3)


def test_an_infinite_moment_is_refused():
    student = solve(rv.System([x], [-2 * x], [sp.sqrt(1 + x**2)]))
    assert covers(student.variance(), 1 / 3)
    with pytest.raises(NotConverged, match="tails"):
        student.mean(x**6)


@pytest.mark.parametrize(
    ("system", "error", "cause"),
    [
        (rv.oscillator(v + x - x**3, noise(1)), NoStationaryState, "push"),
        (rv.System([x], [0], [1]), NoStationaryState, "no domain"),
        (rv.oscillator(v + x, t * noise(1)), NoStationaryState, "time"),
        (rv.System([x], [x - x**3], [0.1], initial=[1]), NotApplicable, "wells"),
        (rv.oscillator(v + x, noise(1).filtered([1], [1, 1])), NotApplicable, "two states"),
        (rv.oscillator(v + x, rv.Pulses(1, stats.norm(), erlang=2)), NotApplicable, "Erlang"),
        (rv.oscillator(v + sp.sign(v) + x, rv.Pulses(1, stats.norm(0, 2))), NotApplicable, "friction"),
        (rv.System([x, v], [-x, -v], [1, 0]), NotApplicable, "reaches v"),
    ],
)
def test_refusals_name_the_cause(system, error, cause):
    with pytest.raises(error, match=cause):
        solve(system)


@pytest.mark.parametrize("options", [{"rtol": 0}, {"rtol": 1e-9}, {"tail": 2}, {"tail": "deep"}])
def test_bad_tolerances(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        solve(rv.System([x], [-x], [1]), **options)
