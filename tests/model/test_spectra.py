import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import randvib_lib as rv
from randvib_lib import Spectrum


@given(st.floats(-4, 4), st.floats(-3, 5), st.floats(0, 3.9))
def test_pierson_moskowitz_moments_at_any_scale(log_height, log_peak, order):
    height, peak = 10**log_height, 10**log_peak
    sea = Spectrum.pierson_moskowitz(significant_height=height, peak_rad=peak)
    expected = height**2 / 16 * peak**order * 1.25 ** (order / 4) * math.gamma(1 - order / 4)
    assert sea.moment_rad(order) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_divergent_moment_is_an_error():
    sea = Spectrum.pierson_moskowitz(significant_height=1, peak_rad=1)
    for question in (lambda: sea.moment_rad(4), sea.bandwidth, sea.shifted_rad(1).derivative(2).std):
        with pytest.raises(rv.NotApplicable, match="diverges at high"):
            question()
    with pytest.raises(rv.NotApplicable, match="diverges at low"):
        Spectrum.from_one_sided_rad(lambda w: 1 / w, highest=3).std()
    assert Spectrum.from_one_sided_rad(lambda w: w**-0.5, highest=4).moment_rad(0) == pytest.approx(4)


@given(st.floats(-2, 4), st.floats(-5, 1))
def test_kanai_tajimi_variance(log_ground, log_zeta):
    ground, zeta = 10**log_ground, 10**log_zeta
    soil = Spectrum.kanai_tajimi(two_sided_rad=3, ground_rad=ground, zeta=zeta)
    assert soil.moment_rad(0) == pytest.approx(3 * math.pi * ground * (1 + 4 * zeta**2) / (2 * zeta))


def test_jonswap_keeps_its_height_and_raises_its_peak():
    shape = {"significant_height": 6, "peak_rad": 0.6}
    grid = np.linspace(0, 40, 200_001)
    sea, developed = Spectrum.jonswap(**shape), Spectrum.pierson_moskowitz(**shape)
    assert 4 * np.sqrt(np.trapezoid(sea.one_sided_rad(grid), grid)) == pytest.approx(6)
    peak, tail = sea.one_sided_rad([0.6, 3]) / developed.one_sided_rad([0.6, 3])
    assert peak / tail == pytest.approx(3.3)


def test_the_four_conventions_describe_one_process():
    turn = 2 * math.pi
    for spectrum in (
        Spectrum.from_one_sided_rad(lambda w: 2, highest=turn),
        Spectrum.from_two_sided_rad(([0, turn], [1, 1])),
        Spectrum.from_one_sided_hz(lambda f: 2 * turn * (f < 1)),
        Spectrum.from_two_sided_hz(([0, 5], [turn, turn]), highest=1),
    ):
        assert spectrum.moment_rad(2) == pytest.approx(2 * turn**3 / 3)
        assert (spectrum.two_sided_rad(-1), spectrum.one_sided_hz(0.5)) == pytest.approx((1, 2 * turn))


@given(st.floats(0, 0.99))
def test_rices_density_has_the_known_mean_and_share_below_zero(lowest):
    band = Spectrum.from_one_sided_rad(lambda w: 4, lowest=lowest, highest=1)
    m0, m2, m4 = (4 * (1 - lowest**n) / n for n in (1, 3, 5))
    regularity = m2 / math.sqrt(m0 * m4)
    levels = math.sqrt(m0) * np.linspace(-9, 9, 36_001)
    density = band.maxima_pdf(levels)
    assert integrate.simpson(density, x=levels) == pytest.approx(1)
    assert integrate.simpson(levels * density, x=levels) == pytest.approx(
        regularity * math.sqrt(math.pi * m0 / 2)
    )
    assert np.trapezoid(density[:18_001], levels[:18_001]) == pytest.approx((1 - regularity) / 2, abs=1e-6)
    assert np.trapezoid(levels**2 * band.envelope_pdf(levels), levels) == pytest.approx(2 * m0)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Spectrum.from_one_sided_hz(([2, 1], [1, 1])),
        lambda: Spectrum.from_one_sided_hz(([1, 2], [1, -1])),
        lambda: Spectrum.from_one_sided_hz(3.0),
        lambda: Spectrum.from_one_sided_rad(np.cos, highest=4).std(),
        lambda: Spectrum.from_one_sided_rad(np.exp, highest=1).band_rad(lowest=2),
        lambda: Spectrum.from_one_sided_rad(np.exp, highest=1).shifted_rad(-1),
        lambda: Spectrum.jonswap(significant_height=1, peak_rad=1, gamma=0.5),
    ],
)
def test_bad_spectra_are_refused(mistake):
    with pytest.raises(rv.ModelError):
        mistake()
