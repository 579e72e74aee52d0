"""What all results share."""

import numpy as np
import pytest
from scipy import stats

import randvib_lib as rv
from randvib_lib import v, x

LINEAR = rv.oscillator(v / 2 + 4 * x, rv.WhiteNoise(4) + 2)
DISPLACEMENT = stats.norm(0.5, 1)


def test_a_result_shows_itself_though_its_variance_is_infinite():
    result = rv.stationary.exact(rv.oscillator(v + x, rv.Pulses(1, stats.t(1.5))))
    assert "x: mean 0, standard deviation none" in repr(result)
    assert "<td>none</td>" in result._repr_html_()


def test_a_histogram_keeps_its_digits_in_both_tails():
    edges = 0.5 + np.array([-12, -11, 0, 11, 12])
    outer = stats.norm.sf(11) - stats.norm.sf(12)
    expected = [outer, 0.5 / 11, 0.5 / 11, outer]
    assert rv.stationary.exact(LINEAR).histogram(edges).value == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_histogram_on_a_mesh_lies_within_its_error():
    edges = np.linspace(-4, 5, 10)
    found = rv.stationary.fokker_planck(LINEAR).histogram(edges)
    assert (np.abs(found.value - np.diff(DISPLACEMENT.cdf(edges))) <= found.error).all()
    assert (found.error < 0.05 * found.value).all()


def test_a_histogram_in_time_has_a_row_for_each_time():
    found = rv.transient.closure(rv.System([x], [0], [1]), [1, 4], order=2).histogram([0, 1, 3])
    expected = np.diff(stats.norm.cdf([0, 1, 3], scale=[[1], [2]])) / [1, 2]
    assert found.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", [rv.stationary.exact, rv.stationary.partial_linearization])
def test_normal_and_trial_results_have_the_same_joint_density(method):
    across, up = np.array([[-1.0], [0.3]]), np.array([0.0, 1.0, 5.0])
    expected = DISPLACEMENT.pdf(across) * stats.norm.pdf(up, 0, 2)
    assert method(LINEAR).joint_pdf(first=across, second=up).value == pytest.approx(expected, rel=1e-6)


def test_sample_paths_are_not_numbered_like_a_list():
    paths = rv.transient.sample_paths(LINEAR, [1, 2], paths=3, seed=1)
    with pytest.raises(rv.ModelError, match="index by a state"):
        paths[0]


def test_an_array_of_barriers_is_refused_with_the_cause():
    with pytest.raises(rv.ModelError, match=r"must be a (number|scalar)"):
        rv.passage.poisson(LINEAR, [1], upper=np.array([2.0, 3.0]))
