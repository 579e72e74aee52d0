"""Each kind of load and of hysteresis, against a closed form or a second method."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, signal, stats

import randvib_lib as rv
from randvib_lib import t, v, x

q, damage = sp.symbols("q damage")
stationary, transient = rv.stationary.simulation, rv.transient.simulation


def assert_within_error(estimate, truth):
    assert np.all(np.abs(np.asarray(estimate) - np.asarray(truth)) < 4.5 * estimate.error)
    assert np.all(estimate.error < 0.1 * np.abs(truth).max())


@pytest.mark.parametrize(("calculus", "growth"), [("ito", -1.0), ("stratonovich", -0.75)])
def test_the_calculus_changes_the_mean_of_geometric_brownian_motion(calculus, growth):
    system = rv.System.from_rates({x: -x + x * rv.WhiteNoise(0.5, calculus)}, initial={x: 2})
    result = transient(system, [0.5, 2], paths=100_000, seed=1)
    assert_within_error(result.mean(), 2 * np.exp(growth * result.times))
    assert_within_error(result.mean(sp.log(x)), np.log(2) + (growth - 0.25) * result.times)


def test_one_noise_on_two_states_is_not_two_noises():
    shared = rv.WhiteNoise(2)
    system = rv.System.from_rates({x: shared - x, q: shared + rv.WhiteNoise(2) - q})
    result = stationary(system, seed=1)
    assert_within_error(result.mean(x * q), 1)
    assert_within_error(result.variance(q), 2)


@pytest.mark.parametrize("rate", [0.05, 40])
def test_impulses_arrive_at_their_exact_times_even_with_a_long_step(rate):
    # Campbell's theorem. Impulses moved to the ends of steps would be 10 % off.
    law = stats.gamma(2)
    result = transient(
        rv.System([x], [-x], jumps=[([1], rv.Pulses(rate, law))]), [3], paths=100_000, dt=0.25, seed=1
    )
    cumulants = [rate * law.moment(n) * -np.expm1(-3 * n) / n for n in (1, 2, 3)]
    assert_within_error(result.mean(), cumulants[0])
    assert_within_error(result.variance(), cumulants[1])
    assert_within_error(result.skewness(), cumulants[2] / cumulants[1] ** 1.5)


def test_erlang_arrivals_start_with_a_whole_gap():
    counter = rv.System.from_rates({x: rv.Pulses(2, stats.randint(1, 2), erlang=3)})
    result = transient(counter, [0.3, 2.0], paths=50_000, seed=1)
    assert_within_error(result.sf([0.5, 3.5]), stats.gamma([3, 12], scale=1 / 6).cdf(result.times[:, None]))


def test_sparse_impulses_balance_the_damping():
    result = stationary(
        rv.oscillator(0.02 * v + x + 0.5 * x**3, rv.Pulses(0.01, stats.norm(0, 2), erlang=2)), seed=1
    )
    assert_within_error(result.variance(v), 1)
    assert_within_error(result.mean(x**2 + x**4 / 2), 1)


@pytest.mark.parametrize(("alpha", "skewness"), [(1.5, 0.5), (1.0, 0.7), (0.7, 0), (2, 0)])
def test_levy_motion_has_its_stable_law(alpha, skewness):
    system, levels = rv.System.from_rates({x: rv.LevyNoise(alpha, 0.5, skewness)}), [-2, 0.3, 3]
    law = stats.levy_stable(alpha, skewness, scale=0.5 * 3 ** (1 / alpha))
    assert_within_error(transient(system, [3], paths=20_000, dt=0.5, seed=1).cdf(levels), law.cdf(levels))


def test_a_linear_well_keeps_cauchys_law():
    result = stationary(rv.System.from_rates({x: rv.LevyNoise(1) - x}), seed=1, rtol=0.004)
    assert_within_error(result.sf([1, 10]), stats.cauchy.sf([1, 10]))
    with pytest.raises(rv.NotApplicable, match="no moments"):
        result.variance()


def test_kanai_tajimi_load_meets_the_spectral_integral():
    system = rv.oscillator(0.6 * v + 36 * x, rv.WhiteNoise.from_two_sided_rad(0.3).kanai_tajimi(15, 0.6))

    def density(w):
        return 0.3 * abs((225 + 18j * w) / (225 - w**2 + 18j * w) / (36 - w**2 + 0.6j * w)) ** 2

    truth = 2 * integrate.quad(density, 0, 500, points=[6, 15], limit=200)[0]
    assert_within_error(stationary(system, seed=1).variance(), truth)
    assert float(rv.stationary.exact(system).variance()) == pytest.approx(truth, rel=1e-6)


def test_modulation_that_switches_between_output_times():
    envelope = sp.Piecewise((t, t < 1.234), (3, t < 2.1), (0, True))
    result = transient(rv.System.from_rates({x: envelope * rv.WhiteNoise(1)}), [1, 5], paths=400_000, seed=1)
    assert_within_error(result.variance(), [1 / 3, 1.234**3 / 3 + 9 * (2.1 - 1.234)])


def test_gaussian_process_from_a_spectrum():
    spectrum = rv.Spectrum.from_one_sided_rad(lambda w: w * np.exp(-w), lowest=0.5, highest=4)
    result = stationary(rv.oscillator(0.4 * v + 2 * x, rv.GaussianProcess(spectrum)), seed=1)
    m0, m2 = (
        integrate.quad(lambda w, k=k: w**k * w * np.exp(-w) / abs(2 - w**2 + 0.4j * w) ** 2, 0.5, 4)[0]
        for k in (0, 2)
    )
    assert_within_error(result.variance(), m0)
    assert_within_error(result.kurtosis(), 3)
    assert_within_error(result.upcrossing_rate(1.0), np.sqrt(m2 / m0) / (2 * np.pi) * np.exp(-0.5 / m0))


def test_a_record_and_a_sum_of_all_loads():
    time = np.arange(101) * 0.1
    values = np.random.default_rng(1).normal(0, 5, time.size)
    response = signal.lsim(([1], [1, 0.4, 4]), values, time)[1]
    alone = rv.transient.sample_paths(rv.oscillator(0.4 * v + 4 * x, rv.Record(time, values)), time)[x][:, 0]
    assert alone == pytest.approx(response, abs=1e-4)

    load = (
        rv.Record(time, values)
        + rv.WhiteNoise(0.1)
        + rv.Pulses(3, stats.norm(0, 0.2))
        + rv.Pulses(1, stats.uniform(-0.3, 0.6))
    )
    result = transient(rv.oscillator(0.4 * v + 4 * x, load), time[[33, 100]], paths=20_000, seed=1)
    squared = [
        integrate.quad(lambda s: np.exp(-0.4 * s) * np.sin(3.96**0.5 * s) ** 2 / 3.96, 0, end)[0]
        for end in result.times
    ]
    assert_within_error(result.mean(), response[[33, 100]])
    assert_within_error(result.variance(), (0.1 + 0.12 + 0.03) * np.array(squared))


def cycled(rates, end):
    """The internal states along the imposed displacement 3 sin(t)."""
    return rv.transient.sample_paths(rv.System.from_rates(rates), end, dt=1e-3)


def test_bilinear_law_and_plastic_travel_over_a_cycle():
    rate = 3 * sp.cos(t)
    laws = {q: rv.hysteresis.bilinear(q, rate), damage: rv.hysteresis.plastic_travel(q, rate)}
    path = cycled(laws, np.pi * np.array([0.5, 1.5, 2]))
    assert list(path[q][:, 0]) == [1, -1, 1]
    assert path[damage][:, 0] == pytest.approx([2, 6, 7], abs=0.01)


def test_clough_johnston_reloads_towards_the_last_peak():
    rate = 3 * sp.cos(t)
    laws = {q: rv.hysteresis.clough_johnston(q, rate, damage), damage: rv.hysteresis.plastic_travel(q, rate)}
    # From x = 3 it unloads to q = 0 at x = 2, then reloads with the stiffness 1/3.
    assert cycled(laws, [np.pi])[q].item() == pytest.approx(-2 / 3, abs=0.005)


@pytest.mark.parametrize(("n", "curve"), [(1, lambda u: -np.expm1(-u)), (2, np.tanh)])
def test_bouc_wen_first_loading(n, curve):
    law = rv.hysteresis.bouc_wen(q, 3 * sp.cos(t), yield_level=2, beta=0.3, gamma=0.7, n=n)
    assert cycled({q: law}, [np.pi / 2])[q].item() == pytest.approx(2 * curve(1.5))


def test_an_elastoplastic_oscillator_dissipates_what_it_receives():
    laws = {
        q: rv.hysteresis.bilinear(q, v, yield_level=0.5),
        damage: rv.hysteresis.plastic_travel(q, v, yield_level=0.5),
    }
    system = rv.oscillator(q, rv.WhiteNoise(0.2), internal=laws)
    result = transient(system, [5, 40], paths=50_000, seed=1)
    assert_within_error(result.mean(v**2 / 2 + q**2 / 2 + damage / 2), 0.1 * result.times)
    assert not result.sf(0.5, of=q).value.any()


def test_states_that_never_settle_are_named_and_the_others_answered():
    system = rv.oscillator(v + x, rv.WhiteNoise(2), internal={damage: v**2})
    result = stationary(system, track=x**2, seed=1)
    assert_within_error(result.mean(x**2), 1)
    with pytest.raises(rv.NoStationaryState, match="damage had not settled"):
        result.mean(damage)
    with pytest.raises(rv.NoStationaryState, match="damage has not settled"):
        stationary(system, seed=1)


def test_a_ten_storey_chain_meets_lyapunovs_equation():
    xs, vs = sp.symbols("x:10"), sp.symbols("v:10")
    ground, below, above = rv.WhiteNoise(1), (0, *xs), (*xs[1:], xs[-1])
    rates = dict(zip(xs, vs, strict=True))
    rates |= {vs[i]: ground + 100 * (below[i] - 2 * xs[i] + above[i]) - 0.5 * vs[i] for i in range(10)}
    system, drift = rv.System.from_rates(rates), xs[5] - xs[4]
    assert_within_error(
        stationary(system, seed=1).variance(drift), float(rv.stationary.exact(system).variance(drift))
    )
