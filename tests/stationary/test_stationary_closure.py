import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.stationary import closure

LOPSIDED = rv.oscillator(v / 2 + x + x**2 / 4 + x**3 / 4, rv.WhiteNoise(0.5))


@settings(max_examples=6)
@given(st.floats(0.01, 20), st.floats(0.005, 0.5), st.sampled_from([(1, 1), (3e3, 1e-5), (1e-2, 1e4)]))
def test_duffing_has_the_largest_root_of_its_cubic_in_any_units(hardening, zeta, units):
    omega, length = units
    force = 2 * zeta * omega * v + omega**2 * (x + hardening * x**3 / length**2)
    result = closure(rv.oscillator(force, rv.WhiteNoise(4 * zeta * omega**3 * length**2)), strict=False)
    roots = np.roots([30 * hardening**2, 15 * hardening, 1 - 12 * hardening, -1])
    assert float(result.variance()) == pytest.approx(roots.real.max() * length**2, rel=1e-7)


def test_higher_orders_approach_the_exact_law():
    exact = rv.stationary.exact(LOPSIDED)
    for quantity in (x, x**2):
        errors = [
            abs(closure(LOPSIDED, order).mean(quantity) / exact.mean(quantity) - 1) for order in (2, 4, 6)
        ]
        assert errors[2] < errors[1] < errors[0]
        assert errors[2] < 0.005


def test_the_root_solves_the_symbolic_equations():
    result = closure(LOPSIDED, 4, "hermite")
    pairs = [(i, j) for i in range(5) for j in range(5) if 0 < i + j <= 4]
    values = {rv.symbolic.statistic("raw", p): float(result.mean(x ** p[0] * v ** p[1])) for p in pairs}
    rates = rv.symbolic.moment_equations(LOPSIDED, 4, "hermite").values()
    assert max(abs(rate.xreplace(values)) for rate in rates) < 1e-9


@pytest.mark.parametrize("stages", [1, 3])
def test_a_linear_oscillator_under_impulses_has_the_variance_of_its_spectrum(stages):
    strength, rate = stats.rayleigh(), 0.7

    def spectrum(omega):
        gap = (1 - 1j * omega / (rate * stages)) ** -stages
        load = rate * (strength.moment(2) + 2 * strength.mean() ** 2 * (gap / (1 - gap)).real)
        return load / abs(1 - omega**2 + 0.3j * omega) ** 2 / np.pi

    result = closure(rv.oscillator(0.3 * v + x, rv.Pulses(rate, strength, stages)))
    assert float(result.mean()) == pytest.approx(rate * strength.mean())
    assert float(result.variance()) == pytest.approx(integrate.quad(spectrum, 0, np.inf)[0], rel=1e-6)


def test_gaussian_closure_takes_kinks_under_erlang_impulses():
    load = rv.Pulses(4, stats.uniform(1, 0.1), erlang=2)
    far_kink = closure(rv.oscillator(v + x + sp.Max(x - 50, 0), load), 2)
    assert far_kink.covariance == pytest.approx(closure(rv.oscillator(v + x, load), 2).covariance, abs=1e-8)
    relay = closure(rv.oscillator(v + sp.sign(x), rv.WhiteNoise(2)), 2)
    assert float(relay.mean(abs(x))) == pytest.approx(1)


def test_infinite_moments_are_a_breakdown():
    # The law is Student's, with a finite variance and no fourth moment.
    system = rv.System([x], [-x], [[1, x]])
    assert float(closure(system, 2).variance()) == pytest.approx(1)
    with pytest.raises(rv.Breakdown, match="no distribution") as caught:
        closure(system, 4)
    assert float(caught.value.partial.mean(x**4)) == pytest.approx(-3)


def test_an_unstable_root_is_reported_and_can_be_had():
    wells = rv.oscillator(v / 50 - x + x**3 / 10, rv.WhiteNoise(0.04))
    options = {"scheme": "two-well", "well": {x: np.sqrt(10)}}
    with pytest.raises(rv.Breakdown, match="unstable"):
        closure(wells, **options)
    result = closure(wells, strict=False, **options)
    # Nielsen's (3-201), cleared of fractions.
    assert float(result.variance()) == pytest.approx(np.roots([30, -150, -20, -15_900]).real.max())
    grid = np.linspace(-9, 9, 721)
    for power in (0, 2, 4):
        moment = integrate.trapezoid(grid**power * result.pdf(grid), grid)
        assert moment == pytest.approx(float(result.mean(x**power)))


def test_densities_tails_and_crossings_are_those_of_the_joint_series():
    system = rv.oscillator(v + x + x**3 / 5, rv.Pulses(3, stats.expon(scale=0.4)).filtered([1], [1, 2]))
    result, level = closure(system), 1.2
    with pytest.raises(rv.NotApplicable, match="linear combinations"):
        result.upcrossing_rate(level, v)
    joint, speeds = rv.symbolic.gram_charlier((x, v), result.mean, 4), np.linspace(0, 6, 6001)
    rice = integrate.simpson(speeds * joint.pdf(level, speeds), x=speeds)
    assert float(result.upcrossing_rate(level)) == pytest.approx(rice)
    marginal = rv.symbolic.gram_charlier(x, result.mean, 4)
    assert float(result.pdf(level)) == pytest.approx(float(marginal.pdf(level)))
    assert float(result.sf(level)) == pytest.approx(integrate.simpson(marginal.pdf(level + speeds), x=speeds))
    assert float(result.sf(level) + result.cdf(level)) == pytest.approx(1)


def test_a_negative_density_is_pointed_out():
    result = closure(rv.oscillator(v + x + x**3, rv.WhiteNoise(2)))
    with pytest.warns(RuntimeWarning, match="negative density"):
        assert result.pdf(3.0) < 0


@pytest.mark.parametrize(
    ("system", "options", "error", "words"),
    [
        (LOPSIDED, {"order": 1}, rv.ModelError, "at least 2"),
        (LOPSIDED, {"scheme": "gauss"}, rv.ModelError, "scheme must be"),
        (LOPSIDED, {"scheme": "two-well"}, rv.ModelError, "well="),
        (rv.oscillator(v + sp.sign(x), rv.WhiteNoise(1)), {}, rv.NotApplicable, "order=2"),
        (rv.oscillator(v + x - x**3, rv.WhiteNoise(1)), {}, rv.NoStationaryState, "escapes"),
        (rv.oscillator(v + x, rv.t * rv.WhiteNoise(1)), {}, rv.NoStationaryState, "changes with time"),
    ],
)
def test_refusals_name_their_cause(system, options, error, words):
    with pytest.raises(error, match=words):
        closure(system, **options)
