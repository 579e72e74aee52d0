import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.stationary import exact, spectrum

ACCELERATION = sp.Derivative(v, t)
SOIL = rv.Spectrum.kanai_tajimi(two_sided_rad=0.3, ground_rad=2500, zeta=0.4)


def test_a_spectrum_and_its_filter_give_one_response():
    force = 30 * v + 1e7 * x - 2
    by_filter = exact(rv.oscillator(force, rv.WhiteNoise.from_two_sided_rad(0.3).kanai_tajimi(2500, 0.4)))
    result = exact(rv.oscillator(force, rv.GaussianProcess(SOIL)))
    for quantity in (x, x**2, abs(v), (3000 * x + v) ** 4):
        assert float(result.mean(quantity)) == pytest.approx(float(by_filter.mean(quantity)), rel=1e-7, abs=0)
    level = 6 * float(by_filter.std())
    assert float(result.upcrossing_rate(level)) == pytest.approx(float(by_filter.upcrossing_rate(level)))
    assert float(result.std(ACCELERATION)) == pytest.approx(float(by_filter.std(by_filter.system.drift[1])))


@settings(max_examples=8)
@given(st.floats(-3, 4), st.floats(-4, 1))
def test_spectral_moments_of_an_oscillator(log_omega, log_zeta):
    omega, damping = 10**log_omega, 2 * 10 ** (log_zeta + log_omega)
    load = rv.WhiteNoise(1) + rv.Pulses(2, stats.expon())
    response = spectrum(rv.oscillator(damping * v + omega**2 * x, load))
    assert response.moment_rad(2) == pytest.approx(5 / (2 * damping), rel=1e-7, abs=0)
    assert response.moment_rad(0) == pytest.approx(5 / (2 * damping * omega**2), rel=1e-7, abs=0)
    with pytest.raises(rv.NotApplicable, match="diverges"):
        response.moment_rad(3)


def test_one_load_in_two_places_is_coherent():
    y, sea = sp.Symbol("y"), rv.GaussianProcess(SOIL)
    result = exact(rv.System.from_rates({x: sea - x, y: 2 * sea - y}))
    assert float(result.mean(x * y)) == pytest.approx(2 * float(result.variance()))


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_exponential_impulses_on_a_dashpot_give_a_gamma_law(scale):
    result = exact(rv.System.from_rates({x: rv.Pulses(7e3, stats.expon(scale=scale)) - 1e3 * x}))
    levels, law = scale * np.array([2, 7, 15, 28]), stats.gamma(7, scale=scale)
    for question in ("pdf", "sf", "cdf"):
        answer = getattr(result, question)(levels)
        assert answer.value == pytest.approx(getattr(law, question)(levels), rel=1e-4)
        assert (np.abs(answer.value - getattr(law, question)(levels)) <= 3 * answer.error).all()
    assert float(result.kurtosis()) == pytest.approx(3 + 6 / 7)


def test_rare_impulses_and_noise_give_a_gamma_law_blurred_by_a_normal_one():
    result = exact(rv.System.from_rates({x: rv.Pulses(0.05, stats.expon()) + rv.WhiteNoise(0.02) - x}))
    for level in (0.0, 0.3, 2.0, 12.0):
        # y = u**20 takes the pole out of the gamma density.
        expected = integrate.quad(
            lambda u, r=level: np.exp(-(u**20)) * stats.norm.pdf(r - u**20, 0, 0.1) / math.gamma(1.05),
            max(level - 1, 0) ** 0.05,
            (level + 1) ** 0.05,
            epsabs=0,
        )[0]
        assert float(result.pdf(level)) == pytest.approx(expected, rel=1e-5)
    far = result.pdf(80.0)
    assert far.value == 0 < far.error < 1e-11


@pytest.mark.parametrize(
    "strength", [stats.uniform(-1, 3), stats.rv_discrete(values=([-1, 2.5], [0.6, 0.4])), stats.poisson(2)]
)
@pytest.mark.parametrize("damping", [0.1, 4.0])
def test_the_density_has_campbells_moments(strength, damping):
    result = exact(rv.oscillator(damping * v + 4 * x, rv.Pulses(0.02, strength) + rv.WhiteNoise(0.02)))
    assert float(result.variance()) == pytest.approx(0.02 * (1 + strength.moment(2)) / (8 * damping))
    levels = float(result.std()) * np.linspace(-30, 50, 801)
    density = result.pdf(levels).value
    for order in (0, 1, 3, 4):
        assert np.trapezoid(levels**order * density, levels) == pytest.approx(
            float(result.mean(x**order)), rel=1e-4
        )


def test_joint_moments_obey_the_moment_equations():
    result = exact(rv.oscillator(v / 3 + 2 * x, rv.Pulses(0.5, stats.expon()) + rv.WhiteNoise(1)))
    # The mean of d(x**2 v)/dt vanishes.
    assert float(result.mean(2 * x * v**2 + x**2 * (0.5 - v / 3 - 2 * x))) == pytest.approx(0, abs=1e-9)
    between = exact(rv.oscillator(v / 3 + 2 * x, rv.Pulses(0.5, stats.expon())))
    assert float(between.mean(ACCELERATION)) == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("load", "of", "error", "words"),
    [
        (rv.Pulses(1, stats.norm(), erlang=2), x, rv.NotApplicable, "Erlang"),
        (x * rv.GaussianProcess(SOIL), x, rv.NotApplicable, "additive"),
        (rv.Pulses(0.01, stats.norm()), x, rv.NotConverged, "spike"),
        (rv.Pulses(1, stats.t(3)) + rv.WhiteNoise(1), x, rv.NotConverged, "too long a tail"),
        (rv.Pulses(1, stats.norm()) + rv.WhiteNoise(1), ACCELERATION, rv.NotApplicable, "white noise"),
        (rv.GaussianProcess(SOIL), x**2, rv.NotApplicable, "linear combinations"),
        (rv.GaussianProcess(SOIL), t * x, rv.ModelError, "depend on t"),
        (rv.GaussianProcess(SOIL) + 2 * v, x, rv.NoStationaryState, "does not decay"),
    ],
)
def test_refusals_name_their_cause(load, of, error, words):
    with pytest.raises(error, match=words):
        exact(rv.oscillator(v + x, load)).pdf(0.5, of)
