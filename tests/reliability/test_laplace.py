import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.reliability import average, original_variables

a, b, c = sp.symbols("a b c")
normal = stats.norm()


@given(st.floats(-6, 6), st.floats(0.05, 0.6), st.floats(-8, 8))
def test_a_power_of_a_lognormal(power, sigma, exponent):
    laws = {a: stats.lognorm(sigma, scale=10**exponent)}
    exact = 10 ** (exponent * power) * math.exp((power * sigma) ** 2 / 2)
    found = [
        float(average(a**power, laws, method="laplace", space=space)) for space in ("standard", "physical")
    ]
    assert found == pytest.approx([exact, exact * math.exp(-(sigma**2) / 2)], rel=1e-4, abs=0)
    assert float(average(a**power, laws)) == pytest.approx(exact, rel=1e-6, abs=0)


def test_laplace_gives_stirlings_formula():
    found = average(a**7, {a: stats.expon()}, method="laplace")
    assert float(found) == pytest.approx(math.sqrt(2 * math.pi * 7) * (7 / math.e) ** 7, rel=1e-5)


@pytest.mark.parametrize("method", ["laplace", "quadrature", "sampling"])
def test_correlated_parameters(method):
    found = average(sp.exp(2 * a - b), {a: normal, b: normal}, correlation=0.5, method=method, seed=1)
    assert abs(found.value - math.exp(1.5)) < 1e-5 + 4 * (found.error or 0)


@pytest.mark.parametrize("method", ["laplace", "quadrature", "sampling"])
def test_two_peaks_add(method):
    found = average(sp.cosh(5 * a), {a: normal}, method=method, seed=1)
    assert abs(found.value - math.exp(12.5)) < 1e-5 * found.value + 4 * (found.error or 0)


def test_starts_reach_a_second_peak():
    quantity = sp.exp(6 * a) + 3 * sp.exp(-6 * a)
    found = average(quantity, {a: normal}, method="laplace", starts=[{a: -3}, {a: 3}])
    assert float(found) == pytest.approx(4 * math.exp(18), rel=1e-5)


def test_a_library_method_as_the_quantity_in_si_units():
    def mean_square(k, c):
        return rv.stationary.exact(rv.oscillator(c * v + k * x, rv.WhiteNoise(4.0))).mean(x**2)

    found = average(mean_square, {"k": stats.lognorm(0.3, scale=1e7), "c": 50})
    assert float(found) == pytest.approx(2 / 5e8 * math.exp(0.045), rel=1e-5, abs=0)


def test_a_signed_quantity_needs_no_peak():
    assert float(average(a**3 - b, {a: stats.norm(1, 2), b: stats.uniform(0, 40)})) == pytest.approx(
        -7, rel=1e-3
    )
    with pytest.raises(rv.NotApplicable, match="positive"):
        average(a - 1, {a: normal}, method="laplace")


def test_sampling_errors_are_honest():
    laws = {a: stats.gamma(3), b: stats.uniform(1, 1)}
    found = [average(a**4 / b, laws, method="sampling", seed=seed) for seed in range(40)]
    assert 0.65 < np.sqrt(np.mean([((f.value - 360 * math.log(2)) / f.error) ** 2 for f in found])) < 1.4


def test_refusals():
    with pytest.raises(rv.NotConverged, match="edge"):
        average(sp.exp(a), {a: stats.uniform()}, method="laplace")
    with pytest.raises(rv.NotApplicable, match="kink"):
        average(1 + a / 10, {a: stats.triang(0.5)}, method="laplace")
    with pytest.raises(rv.NotConverged, match="sampling"):
        average(lambda u: np.exp(u.sum(0)), dict.fromkeys(range(12), normal))
    with pytest.raises(rv.ModelError, match="NaN"):
        average(sp.sqrt(a + 1), {a: normal})
    with pytest.raises(rv.ModelError, match="method must be"):
        average(a, {a: normal}, method="best")


@pytest.mark.parametrize("variable", [a, b])
def test_original_variables_against_quadrature(variable):
    laws = {a: stats.weibull_min(12, scale=4e8), b: stats.lognorm(0.1, scale=1.5e8)}
    exact = integrate.quad(lambda s: laws[a].cdf(s) * laws[b].pdf(s), 5e7, 5e8, epsabs=0)[0]
    assert float(original_variables(a - b, laws, integrate=variable)) == pytest.approx(exact, rel=0.1)


def test_original_variables_with_correlation():
    laws, correlation = dict.fromkeys([a, b, c], normal), {(a, b): 0.4, (a, c): -0.3, (b, c): 0.2}
    result = original_variables(
        lambda a, b, c: 12 - 2 * a - b + c, laws, integrate=a, correlation=correlation
    )
    assert float(result) == pytest.approx(normal.sf(12 / math.sqrt(6 + 1.6 + 1.2 - 0.4)), rel=0.01)


def test_original_variables_needs_one_crossing():
    with pytest.raises(rv.NotApplicable, match="more than once"):
        original_variables(9 - a**2 + b, {a: normal, b: normal}, integrate=a)
