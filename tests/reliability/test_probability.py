import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib.reliability import probability

a, b = sp.symbols("a b")
normal = stats.norm()
PLANE = {a: normal, b: normal}
tail = normal.sf


def standard(count):
    return {f"u{i}": normal for i in range(count)}


CASES = {
    "common": (0.5 - a, PLANE, tail(0.5)),
    "one in a billion": (6 - (a + b) / 2**0.5, PLANE, tail(6)),
    "two sides": (25 - a**2, PLANE, 2 * tail(5)),
    "series, with a misleading slope": (sp.Min((5 - a) / 1e4, 1e4 * (4 - b)), PLANE, tail(5) + tail(4)),
    "parallel": ((a > 4) & (b > 4), PLANE, tail(4) ** 2),
    "five in parallel": (lambda u: (2 - u).max(0), standard(5), tail(2) ** 5),
    "twelve in series": (lambda u: (5 - abs(u)).min(0), standard(6), 12 * tail(5)),
    "no slope at all": (lambda a, b: np.where(a > 4.5, -1.0, 1.0), PLANE, tail(4.5)),
    "all round": (36 - a**2 - b**2, PLANE, math.exp(-18)),
    "an island": ((a - 3) ** 2 + b**2 - 0.01, PLANE, stats.ncx2.cdf(0.01, 2, 9)),
    "a narrow strip opposite a wide side": (
        sp.Min(4 - a, abs(a + 3.5) - 0.02),
        PLANE,
        tail(4) + tail(3.48) - tail(3.52),
    ),
    "a hundred variables": (lambda u: 6 - u.sum(0) / 10, standard(100), tail(6)),
    "a sum of exponentials": (
        lambda u: u.sum(0) - 6,
        dict.fromkeys(range(20), stats.expon()),
        stats.gamma.cdf(6, 20),
    ),
    "SI units": (
        a * b - 2e3,
        {a: stats.lognorm(0.1, scale=2e11), b: stats.lognorm(0.2, scale=3e-8)},
        tail(math.log(3) / math.hypot(0.1, 0.2)),
    ),
    "a far gamma tail": (50 - a, {a: stats.gamma(2)}, stats.gamma.sf(50, 2)),
}


@pytest.mark.parametrize(("g", "laws", "exact"), CASES.values(), ids=CASES)
def test_reaches_the_asked_cov(g, laws, exact):
    found = probability(g, laws, cov=0.03, seed=1).probability
    assert found.error <= 0.03 * found.value
    assert abs(found.value - exact) < 4 * found.error


def test_error_bars_are_honest():
    exact = 2 * integrate.quad(lambda z: normal.pdf(z) * tail(9 / z), 0, 12)[0]
    found = [probability(9 - a * b, PLANE, cov=0.05, seed=seed).probability for seed in range(80)]
    scores = np.array([(estimate.value - exact) / estimate.error for estimate in found])
    assert abs(scores.mean()) < 4 / math.sqrt(80)
    assert 0.7 < scores.std() < 1.3


def test_a_sliver_that_no_mixture_fits_goes_to_subset_simulation():
    result = probability(abs(a - 1) - 1e-4, PLANE, cov=0.05, seed=1)
    assert result.method == "subset simulation"
    assert abs(result.probability - 2e-4 * normal.pdf(1)) < 4 * result.probability.error


def test_near_one_the_survival_keeps_its_digits():
    result = probability(a - 5, PLANE, seed=1)
    assert abs(result.survival - tail(5)) < 4 * result.survival.error < 0.08 * tail(5) * 1.1
    assert result.beta == pytest.approx(-5, abs=0.02)


def test_all_samples_fail():
    result = probability(-1 - a**2, PLANE, seed=1)
    assert float(result) == 1
    assert 0 < result.probability.error < 1e-3


@pytest.mark.parametrize("g", [1 + a**2, sp.exp(a), 1])
def test_no_sample_fails(g):
    with pytest.raises(rv.NotConverged, match="no failure was found"):
        probability(g, PLANE, seed=1)


def test_nan_is_neither_safe_nor_failed():
    with pytest.raises(rv.ModelError, match="NaN at a = -"):
        probability(sp.sqrt(a + 2) + 3 - b, PLANE, seed=1)


def test_a_function_for_floats_that_is_undefined_far_away():
    result = probability(lambda a, b: math.sqrt(a + 9) - b, PLANE, cov=0.05, seed=1).probability
    exact = integrate.quad(lambda z: normal.pdf(z) * tail(math.sqrt(z + 9)), -9, 9)[0]
    assert abs(result.value - exact) < 4 * result.error


def test_a_function_that_would_mix_up_rows_is_called_point_by_point():
    result = probability(lambda u: 1 - np.sum(u) / 2 + 0 * u[0], standard(4), cov=0.05, seed=1).probability
    assert abs(result.value - tail(1)) < 4 * result.error


def test_correlation():
    result = probability(8 - a - b, PLANE, correlation=0.5, seed=1).probability
    assert abs(result.value - tail(8 / math.sqrt(3))) < 4 * result.error


def test_the_seed_decides_the_answer():
    first, again, other = (float(probability(3 - a, PLANE, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_limits():
    with pytest.raises(rv.NotConverged, match="more than max_calls"):
        probability(3 - a, PLANE, cov=1e-5, seed=1)
    with pytest.raises(rv.ModelError, match="limited to 200"):
        probability(lambda u: u[0], standard(201))
    with pytest.raises(rv.ModelError, match="fraction"):
        probability(3 - a, PLANE, cov=2)
