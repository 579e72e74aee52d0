import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.transient import closure

TIMES = np.array([0, 0.5, 2, 6])
DUFFING = rv.oscillator(v / 2 + x + x**3 / 2, rv.WhiteNoise(1))
SPARSE = rv.oscillator(v / 10 + x + x**3 / 2, rv.Pulses(0.1, stats.norm(0, 1.4)))


@settings(max_examples=5)
@given(st.floats(-2, 4), st.floats(-7, 4))
def test_units_do_not_matter(log_omega, log_length):
    omega, length = 10**log_omega, 10**log_length
    force = omega * v / 2 + omega**2 * (x + x**3 / (2 * length**2))
    scaled = closure(rv.oscillator(force, rv.WhiteNoise(omega**3 * length**2)), TIMES / omega)
    assert scaled.mean((x / length) ** 4).value == pytest.approx(
        closure(DUFFING, TIMES).mean(x**4).value, rel=1e-5
    )


def test_the_numbers_are_those_of_the_symbolic_equations():
    system = rv.oscillator(
        v * (1 + x**2) / 2 + x + x**2 / 5, sp.sin(t) * rv.WhiteNoise(0.3), initial={x: 0.5}
    )
    equations = rv.symbolic.moment_equations(system, 4, "quasi-moment")
    rates = sp.lambdify([t, list(equations)], list(equations.values()))
    start = [0.5 ** int(moment.name[2]) * (moment.name[3] == "0") for moment in equations]
    direct = integrate.solve_ivp(rates, (0, 6), start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y
    ours = closure(system, TIMES, 4, "quasi-moment").mean(x**3 * v).value
    assert ours == pytest.approx(
        direct[list(equations).index(rv.symbolic.statistic("raw", (3, 1)))], rel=1e-5
    )


def test_shot_noise_has_campbells_cumulants():
    result = closure(rv.System.from_rates({x: rv.Pulses(2, stats.expon()) - x}), TIMES[1:])
    second, third, fourth = (2 * special.gamma(n) * -np.expm1(-n * TIMES[1:]) for n in (2, 3, 4))
    assert result.skewness().value == pytest.approx(third / second**1.5, rel=1e-5)
    assert result.kurtosis().value == pytest.approx(3 + fourth / second**2, rel=1e-5)


def test_erlang_arrivals_are_counted():
    counter = rv.System.from_rates({x: rv.Pulses(1, stats.rv_discrete(values=([1], [1.0]))(), erlang=3)})
    events = np.arange(100)[:, None]
    expected = ((events // 3) ** 3 * stats.poisson.pmf(events, 3 * TIMES)).sum(axis=0)
    assert closure(counter, TIMES, 3).mean(x**3).value == pytest.approx(expected, rel=1e-5)


def test_multiplicative_noise_gives_lognormal_moments():
    system = rv.System.from_rates({x: x * rv.WhiteNoise(0.1, "stratonovich") - x / 2}, initial={x: 2})
    assert closure(system, TIMES).mean(x**4).value == pytest.approx(16 * np.exp(-1.2 * TIMES), rel=1e-5)


def test_a_short_late_burst_is_not_missed():
    burst = sp.Piecewise((1, (t > 50) & (t < 50.01)), (0, True)) * rv.WhiteNoise(1e-12)
    result = closure(rv.System.from_rates({x: burst - x / 10}), [40, 60])
    assert result.variance().value == pytest.approx(
        [0, 5e-12 * np.exp(-2) * np.expm1(0.002)], rel=1e-5, abs=0
    )


def test_a_state_that_noise_reaches_only_through_a_square_starts_from_rest():
    damage = sp.Symbol("damage")
    system = rv.System.from_rates({x: rv.WhiteNoise(1), damage: x**2})
    result = closure(system, TIMES, strict=False)
    assert result.variance(damage).value == pytest.approx(TIMES**4 / 3, rel=1e-5)
    # The variance is exact, but the closed fourth moment breaks Pearson's bound.
    assert result.kurtosis(damage)[-1] < 1 + result.skewness(damage)[-1] ** 2
    with pytest.raises(rv.Breakdown, match="these moments of damage"):
        closure(system, TIMES)


def test_a_small_variance_survives_beside_a_large_mean():
    system = rv.System.from_rates({x: rv.WhiteNoise(2e-8) + 1e4 - x}, initial={x: 1e4})
    assert closure(system, [30]).kurtosis().value == pytest.approx([3], rel=1e-5)


def test_long_and_stiff_runs_end_in_the_stationary_state():
    system = rv.oscillator(v / 2 + x + x**3 / 2, rv.WhiteNoise(1).filtered([500], [1, 500]))
    late = closure(system, [1e3]).variance().value
    assert late == pytest.approx([float(rv.stationary.closure(system).variance())], rel=1e-6)


def test_gaussian_closure_of_a_relay_follows_its_scalar_equation():
    result = closure(rv.System.from_rates({x: rv.WhiteNoise(1) - sp.sign(x)}), TIMES[1:], order=2)
    pull = np.sqrt(8 / np.pi) * result.std().value
    assert -np.pi / 4 * (pull + np.log1p(-pull)) == pytest.approx(TIMES[1:], rel=1e-3)


def test_a_breakdown_keeps_the_part_before_it():
    times = np.linspace(0, 20, 41)
    with pytest.raises(rv.Breakdown, match="scheme='atom'") as caught:
        closure(SPARSE, times)
    part = caught.value.partial
    assert 1 < part.times.size < times.size
    assert part.variance().value == pytest.approx(closure(SPARSE, part.times).variance().value, rel=1e-5)
    with pytest.raises(rv.Breakdown, match="without bound"):
        closure(rv.System([x], [x**3], [1]), [5], order=2)


def test_the_atom_is_exact_for_the_first_normal_kick_and_follows_the_free_motion():
    rare = rv.System.from_rates({x: rv.Pulses(1e-4, stats.norm()) + 1}, initial={x: 3})
    result = closure(rare, [2], 2, "atom")
    assert result.mean((x - 3 - t) ** 4).value == pytest.approx([6e-4], rel=1e-3)
    assert result.sf([4, 6]).value[0] == pytest.approx(
        [1 - 2e-4 * stats.norm.sf(1), 2e-4 * stats.norm.sf(1)], rel=1e-3
    )


def test_a_refitted_slope_gives_gaussian_closure():
    k = sp.Symbol("k")
    linear = rv.oscillator(v / 2 + k * x, rv.WhiteNoise(1))
    refitted = closure(linear, TIMES, refit=lambda moments: {k: 1 + 1.5 * moments.central([x**2])[0]})
    assert refitted.covariance == pytest.approx(closure(DUFFING, TIMES, 2).covariance, rel=1e-5, abs=1e-8)


def test_a_scheme_may_be_a_function():
    system = rv.System([x], [-x - x**3 / 100], [1])
    ours = closure(system, TIMES, 2, lambda moments, powers: np.zeros(len(powers)))
    assert ours.variance().value == pytest.approx(-np.expm1(-2 * TIMES) / 2, rel=1e-5)


def test_crossings_of_a_moving_normal_law_follow_rice():
    result = closure(rv.oscillator(v / 2 + x, rv.WhiteNoise(1), initial={v: 1}), [0, 1])
    joint, speeds = (
        stats.multivariate_normal(result.mean_vector[1], result.covariance[1]),
        np.linspace(0, 9, 901),
    )
    rice = integrate.simpson(speeds * joint.pdf(np.column_stack([0.8 + 0 * speeds, speeds])), x=speeds)
    assert result.upcrossing_rate(0.8).value == pytest.approx([0, rice], rel=1e-5)


@pytest.mark.parametrize(
    ("system", "options", "error", "words"),
    [
        (DUFFING, {"scheme": "atom"}, rv.NotApplicable, "only random load"),
        (DUFFING, {"rtol": 0.5}, rv.ModelError, "rtol"),
        (rv.System([x], [-sp.Symbol("k") * x], [1]), {}, rv.ModelError, "free symbols"),
        (rv.System([x], [-sp.Symbol("k") * x], [1]), {"refit": lambda _: {}}, rv.ModelError, "refit must"),
        (rv.System(sp.symbols("z:30"), [0] * 30), {}, rv.ModelError, "limit is 20,000"),
    ],
)
def test_refusals_name_their_cause(system, options, error, words):
    with pytest.raises(error, match=words):
        closure(system, TIMES, **options)
