"""Error bars, crossings and passage times."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import randvib_lib as rv
from randvib_lib import t, v, x

LINEAR = rv.oscillator(0.4 * v + x, rv.WhiteNoise(0.8))
BROWNIAN = rv.System([x], [0], [1])


def scores(estimate, truth):
    return (np.asarray(estimate) - truth) / estimate.error


def assert_honest(runs):
    """Each column's 95 % intervals cover about as often as they claim, and are no wider than they need be."""
    covered = (np.abs(runs) < 2).sum(0)
    assert (covered >= stats.binom.ppf(1e-4, len(runs), 0.95)).all(), covered
    assert np.std(runs, axis=0) == pytest.approx(1, abs=0.25)


def test_stationary_intervals_cover_despite_correlation_in_time():
    runs = []
    for seed in range(150):
        s = rv.stationary.simulation(
            LINEAR, seed=seed, paths=256, duration=100, burn_in=30, dt=0.1, levels=[1.0]
        )
        pairs = [
            (s.variance(), 1),
            (s.kurtosis(), 3),
            (s.sf(1.0), stats.norm.sf(1)),
            (s.upcrossing_rate(1.0), np.exp(-0.5) / (2 * np.pi)),
        ]
        runs.append([scores(*pair) for pair in pairs])
    assert_honest(runs)


def test_transient_and_passage_intervals_cover():
    runs = []
    for seed in range(150):
        r = rv.transient.simulation(BROWNIAN, [4], paths=1000, seed=seed, dt=1)
        p = rv.passage.simulation(BROWNIAN, [4], upper=2, paths=1000, seed=seed, dt=0.5)
        runs.append(
            [
                scores(r.std()[0], 2),
                scores(r.pdf(1.0)[0], stats.norm.pdf(1, 0, 2)),
                scores(p.probability[0], 2 * stats.norm.sf(1)),
            ]
        )
    assert_honest(runs)


def test_rtol_is_reached_and_every_question_sees_the_same_paths():
    result = rv.stationary.simulation(LINEAR, rtol=0.003, seed=1)
    assert result.variance().error < 0.003 * result.variance().value
    in_disguise = sp.Piecewise(
        (x**2, x > 0), (abs(x) ** 2 + 0 * v, x < -1), (x**2 * (sp.sin(x) ** 2 + sp.cos(x) ** 2), True)
    )
    assert float(result.mean(in_disguise)) == pytest.approx(float(result.mean(x**2)), rel=1e-11)
    assert float(result.sf(0.7) + result.cdf(0.7)) == pytest.approx(1)
    assert np.abs(scores(result.pdf([0, 2.5]), stats.norm.pdf([0, 2.5]))).max() < 4.5
    assert (
        abs(scores(result.exceedance_level(0.01, 1), np.sqrt(-2 * np.log(-2 * np.pi * np.log(0.99))))) < 4.5
    )


def test_an_event_never_seen_is_not_declared_impossible():
    unseen = rv.stationary.simulation(LINEAR, seed=1).sf(12.0)
    assert unseen.value == 0 < unseen.error


def test_a_peak_between_two_steps_is_not_missed():
    # The peak of sin(t) lies between steps, whose ends reach only 0.985.
    swing, options = rv.oscillator(x, 0, initial={v: 1}), {"dt": 0.35, "paths": 2}
    assert float(rv.passage.simulation(swing, [3.5], upper=1.0001, **options).probability[0]) == 0
    grazed = rv.passage.simulation(swing, [3.5], upper=0.999, **options)
    assert float(grazed.mean_time) == pytest.approx(np.arcsin(0.999), abs=0.005)


def test_crossing_rates_hold_at_a_coarse_step():
    light, levels = rv.oscillator(0.1 * v + x, rv.WhiteNoise(0.2)), np.array([0, 1.5, 3])
    rates = rv.stationary.simulation(light, rtol=0.002, dt=0.35, seed=1).upcrossing_rate(levels)
    assert rates.value == pytest.approx(np.exp(-(levels**2) / 2) / (2 * np.pi), rel=0.02)
    assert abs(scores(rates[2], np.exp(-4.5) / (2 * np.pi))) < 4


def test_crossings_of_a_velocity_that_jumps():
    # Shot noise with exponential marks is gamma distributed, and falls through b at the rate b p(b).
    shot = rv.System.from_rates({x: rv.Pulses(2, stats.expon()) - x})
    rates = rv.stationary.simulation(shot, seed=1).upcrossing_rate([1.0, 5.0])
    assert np.abs(scores(rates, np.array([1, 5]) * stats.gamma(2).pdf([1, 5]))).max() < 4.5


def test_maxima_follow_rices_distribution():
    system = rv.oscillator(v + x, rv.WhiteNoise(1).filtered([1], [1, 3, 2]))
    exact, acceleration = rv.stationary.exact(system), system.drift[1]
    spread, narrow = float(exact.std()), float(exact.variance(v) / (exact.std() * exact.std(acceleration)))
    u, broad = np.linspace(-1, 3, 9), np.sqrt(1 - narrow**2)
    below = special.ndtr(u / broad) - narrow * np.exp(-(u**2) / 2) * special.ndtr(narrow * u / broad)
    counted = rv.stationary.simulation(system, seed=1).extrema_histogram(spread * u)
    assert np.abs(scores(counted, np.diff(below) / np.diff(spread * u))).max() < 4.5


def test_the_transient_crossing_rate_tends_to_rices():
    rate = rv.transient.simulation(LINEAR, [0, 40], paths=200_000, seed=1).upcrossing_rate(1.0)
    assert rate.value[0] == 0
    assert abs(scores(rate[1], np.exp(-0.5) / (2 * np.pi))) < 4


def test_brownian_motion_meets_a_moving_barrier():
    times = np.array([0.3, 1, 4])
    result = rv.passage.simulation(BROWNIAN, times, upper=1 + t / 2, paths=100_000, seed=1)
    root = np.sqrt(times)
    truth = special.ndtr(-1 / root - root / 2) + np.exp(-1) * special.ndtr(root / 2 - 1 / root)
    assert np.abs(scores(result.probability, truth)).max() < 4
    assert np.abs(scores(result.density, stats.norm.pdf(1 / root + root / 2) / times**1.5)).max() < 4
    with pytest.raises(rv.NotApplicable, match="changes with time"):
        result.decay_rate  # noqa: B018


def test_brownian_motion_in_a_strip_has_its_mean_time_and_decay_rate():
    result = rv.passage.simulation(BROWNIAN, np.linspace(0, 30, 7), lower=-1, upper=2, paths=50_000, seed=1)
    assert abs(scores(result.mean_time, 2)) < 4
    assert abs(scores(result.decay_rate, np.pi**2 / 18)) < 4


def test_both_estimators_of_a_stationary_start_agree_and_start_at_rices_rate():
    times, options = np.linspace(0, 30, 7), {"upper": 1.5, "start": "stationary", "paths": 50_000}
    direct = rv.passage.simulation(LINEAR, times, seed=1, **options)
    stays = rv.passage.simulation(LINEAR, times, seed=2, estimator="intervals", **options)
    assert abs(scores(stays.density[0], np.exp(-1.125) / (2 * np.pi * special.ndtr(1.5)))) < 4
    for one, other in ((direct.probability, stays.probability), (direct.decay_rate, stays.decay_rate)):
        assert np.all(np.abs(one.value - other.value) < 4 * np.hypot(one.error, other.error))


def test_escape_beyond_the_barriers_is_no_blow_up():
    options = {"lower": -1, "upper": 1, "paths": 20_000}
    escaping = rv.passage.simulation(
        rv.oscillator(0.2 * v + x - x**3, rv.WhiteNoise(0.1)), [10, 60], seed=1, **options
    )
    tamed = rv.oscillator(0.2 * v + sp.Piecewise((x - x**3, abs(x) < 1), (0, True)), rv.WhiteNoise(0.1))
    held = rv.passage.simulation(tamed, [10, 60], seed=2, **options)
    assert np.abs(scores(escaping.probability, held.probability.value)).max() < 4 * np.sqrt(2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rv.transient.simulation(LINEAR, [2, 1]), "increase strictly"),
        (lambda: rv.transient.simulation(LINEAR, [1], paths=0), "paths must be at least 2"),
        (lambda: rv.transient.simulation(LINEAR, [1], paths=10**12), "limited to"),
        (lambda: rv.transient.simulation(LINEAR, [1e12]), "the limits are"),
        (lambda: rv.transient.simulation(LINEAR, [1], dt=-1), "dt must be positive"),
        (lambda: rv.transient.simulation(LINEAR, [1], seed=-1), "seed must be at least 0"),
        (lambda: rv.transient.simulation(LINEAR, [1], executor=4), "executor must be"),
        (lambda: rv.transient.simulation(LINEAR, [1]).mean(sp.log(x)), "not a real number"),
        (lambda: rv.transient.simulation(rv.oscillator(sp.besselj(0, x), 0), [1]), "cannot compile"),
        (lambda: rv.transient.sample_paths(LINEAR, np.arange(1000), paths=10**6), "limited to"),
        (lambda: rv.stationary.simulation(LINEAR, rtol=1e-9), "the limits are"),
        (lambda: rv.stationary.simulation(rv.oscillator(x, rv.WhiteNoise(1))), "does not decay"),
        (lambda: rv.stationary.simulation(rv.oscillator(v + x, 1)), "no random load"),
        (lambda: rv.passage.simulation(LINEAR, [1]), "give a barrier"),
        (lambda: rv.passage.simulation(LINEAR, [1], lower=1, upper=-1), "must lie below"),
        (lambda: rv.passage.simulation(LINEAR, [1], upper=-1), "not strictly between"),
        (lambda: rv.passage.simulation(LINEAR, [1], upper=9).decay_rate, "too few paths"),
        (lambda: rv.passage.simulation(LINEAR, [1], upper=1, estimator="intervals"), "stationary start"),
    ],
)
def test_refusals_name_their_cause(call, words):
    with pytest.raises(rv.RandvibError, match=words):
        call()
