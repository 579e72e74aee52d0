"""Envelope and phase against closed forms and sampled complex normal pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import randvib_lib as rv
from randvib_lib.reliability import narrow_band

SEA = narrow_band(rv.Spectrum.jonswap(significant_height=4, peak_rad=0.6), centre_rad=0.6)
STD = 1.0  # a quarter of the significant height


@given(st.floats(-3, 5), st.floats(0.02, 0.2), st.floats(0, 3))
def test_a_normal_spectrum_has_a_normal_correlation(log_centre, width, lag):
    centre = 10**log_centre
    spectrum = rv.Spectrum.from_one_sided_rad(stats.norm(centre, width * centre).pdf, highest=3 * centre)
    found = narrow_band(1e7 * spectrum, centre_rad=centre).analytic_correlation(lag / (width * centre))
    assert found == pytest.approx(np.exp(1j * lag / width - lag**2 / 2), abs=1e-4)


@pytest.mark.parametrize("lag", [2.0, 9.0])
def test_correlations_and_densities_match_sampled_pairs(lag):
    slow = SEA.analytic_correlation(lag) * np.exp(-0.6j * lag)
    first, fresh = STD * (np.random.default_rng(1).standard_normal((2, 400_000, 2)) @ [1, 1j])
    second = slow * first + np.sqrt(1 - abs(slow) ** 2) * fresh
    cases = [
        (np.abs, SEA.envelope_correlation, SEA.envelope_pdf, (0.5, 1.0), (1.0, 1.5)),
        (np.angle, SEA.phase_correlation, SEA.phase_pdf, (0.0, 1.0), (0.5, 1.5)),
    ]
    for part, correlation, density, across, up in cases:
        assert correlation(lag) == pytest.approx(np.corrcoef(part(first), part(second))[0, 1], abs=6e-3)
        share = np.histogram2d(part(first), part(second), [across, up])[0].item() / first.size
        a, b = np.linspace(*across, 101), np.linspace(*up, 101)
        assert np.trapezoid(np.trapezoid(density(a[:, None], b, lag), b), a) == pytest.approx(share, abs=2e-3)


def test_nataf_model_keeps_marginals_and_correlations():
    model = SEA.discretised([0, 5, 10], [0, 10])
    values = model.sample(100_000, seed=1)
    assert np.corrcoef(values.T) == pytest.approx(model.correlation, abs=0.015)
    assert model.histories(values, [0, 10])[0].std(0) == pytest.approx(STD, rel=0.01)
    grid = np.linspace(0, 7, 400)
    assert np.trapezoid(SEA.envelope_pdf(1.0, grid, 5, "nataf"), grid) == pytest.approx(
        SEA.envelope.pdf(1), 1e-3
    )
    assert rv.reliability.form(lambda **a: 3 - a["A1"], model.variables).beta == pytest.approx(
        stats.norm.isf(np.exp(-4.5 / STD**2)), rel=1e-3
    )


def test_refusals():
    with pytest.raises(rv.ModelError, match="Spectrum"):
        narrow_band([1, 2], centre_rad=1)
    with pytest.raises(rv.ModelError, match="coincide"):
        SEA.phase_pdf(0, 0, 0)
    with pytest.raises(rv.ModelError, match="between the first node"):
        SEA.discretised([0, 5]).histories(np.ones(4), [6])
