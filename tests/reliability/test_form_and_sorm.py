import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import randvib_lib as rv
from randvib_lib.reliability import form, paraboloid, sorm

a, b, c = sp.symbols("a b c")
normal = stats.norm()
PLANE = {a: normal, b: normal}
FORMULAS = ["exact", "breitung", "tvedt", "koyluoglu-nielsen", "koyluoglu-nielsen-1", "polidori"]


def both_kinds(expression, symbols=(a, b)):
    return pytest.mark.parametrize(
        "g", [expression, sp.lambdify(symbols, expression, "math")], ids=["sympy", "python"]
    )


@given(st.floats(-7, 7), st.floats(0, 2 * math.pi), st.floats(-8, 8))
def test_a_plane_has_its_signed_distance_as_index(beta, angle, exponent):
    result = form(10**exponent * (beta - math.cos(angle) * a - math.sin(angle) * b), PLANE)
    assert result.beta == pytest.approx(beta, abs=1e-7)
    assert float(result.probability) == pytest.approx(normal.sf(beta), rel=1e-6)
    assert float(result.survival) == pytest.approx(normal.cdf(beta), rel=1e-6, abs=0)


@pytest.mark.parametrize("formula", FORMULAS)
def test_origin_in_the_failure_domain_mirrors_the_safe_case(formula):
    g = 2 + 0.1 * b**2 - a
    safe, failed = sorm(g, PLANE, formula=formula), sorm(-g, PLANE, formula=formula)
    assert failed.form.beta == pytest.approx(-2)
    assert float(failed.survival) == pytest.approx(float(safe.probability), rel=1e-6)
    assert float(failed.probability) == pytest.approx(paraboloid(-2, [-0.2], formula), rel=1e-6)


@both_kinds(3 - a * b)
def test_zero_gradient_at_the_start(g):
    result = form(g, PLANE)
    assert result.beta == pytest.approx(math.sqrt(6), abs=1e-6)
    assert sorted(point[a] for point in result.design_points) == pytest.approx([-(3**0.5), 3**0.5], abs=1e-3)


@both_kinds(sp.Min(3 - a, 3.2 + a, 3.1 - b))
def test_several_design_points_all_count(g):
    exact = 1 - (normal.cdf(3) - normal.cdf(-3.2)) * normal.cdf(3.1)
    for result in (form(g, PLANE), sorm(g, PLANE).form):
        assert result.beta == pytest.approx(3)
        assert len(result.design_points) == 3
        assert float(result.probability) == pytest.approx(exact, rel=1e-5)


@both_kinds(sp.Min((6 - a) / 100, 3 + b))
def test_a_slope_towards_the_distant_design_point_does_not_mislead(g):
    assert form(g, PLANE).beta == pytest.approx(3)


@both_kinds(3 - a - 0.2 * b**2)
def test_a_symmetric_search_does_not_stop_at_a_saddle(g):
    assert form(g, PLANE).beta == pytest.approx(math.sqrt(2.5**2 + 2.5), abs=1e-5)


def test_sorm_leaves_a_saddle_that_lies_between_the_axes():
    result = sorm(lambda a, b, c: 3 - a - 0.36 * b * c, {a: normal, b: normal, c: normal})
    assert result.form.beta == pytest.approx(math.sqrt(6 / 0.36 - 0.36**-2), abs=1e-5)


@both_kinds(a**4 + 2 * b**4 - 20)
def test_a_surface_on_which_the_plain_iteration_cycles(g):
    def distance(angle):
        return np.hypot(20**0.25 * np.cos(angle) ** 0.5 - 10, 10**0.25 * np.sin(angle) ** 0.5 - 10) / 5

    exact = optimize.minimize_scalar(distance, bounds=(0, np.pi / 2)).fun
    assert form(g, {a: stats.norm(10, 5), b: stats.norm(10, 5)}).beta == pytest.approx(exact, abs=1e-6)


@both_kinds(a * b - 3e3)
def test_scales_that_differ_by_sixteen_orders(g):
    result = sorm(g, {a: stats.lognorm(0.1, scale=2e11), b: stats.lognorm(0.2, scale=3e-8)})
    assert result.beta == pytest.approx(math.log(2) / math.hypot(0.1, 0.2), abs=1e-4)
    assert result.form.importance[b] == pytest.approx(0.8, abs=1e-4)


@both_kinds(a - 1e8 + 5 - b)
def test_a_mean_of_1e8_standard_deviations(g):
    result = sorm(g, {a: stats.norm(1e8, 1), b: normal})
    assert (result.form.beta, result.beta) == pytest.approx([5 / math.sqrt(2)] * 2, abs=1e-3)


@pytest.mark.parametrize(
    "law", [stats.gamma(3), stats.gumbel_r(1, 2), stats.weibull_min(2), stats.expon(scale=3), stats.t(30)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_tails_are_not_one_minus_a_distribution_function(law, side):
    if side < 0 and law.support()[0] == 0:
        g = sp.log(a / law.ppf(1e-20))
    else:
        g = law.isf(1e-20) - a if side > 0 else a - law.ppf(1e-20)
    assert float(form(g, {a: law}).probability) == pytest.approx(1e-20, rel=1e-5, abs=0)


@given(st.floats(-0.6, 0.9))
def test_nataf_is_exact_for_correlated_lognormals(rho):
    laws = {a: stats.lognorm(0.3, scale=5), b: stats.lognorm(0.5, scale=1)}
    covariance = math.log1p(rho * math.sqrt(math.expm1(0.09) * math.expm1(0.25)))
    exact = math.log(5) / math.sqrt(0.34 - 2 * covariance)
    for correlation in ({(a, b): rho}, [[1, rho], [rho, 1]]):
        assert form(a - b, laws, correlation=correlation).beta == pytest.approx(exact, abs=1e-6)


def test_sensitivities_match_differences():
    def index(mean=40.0, std=5.0):
        scale = std * 6**0.5 / np.pi
        laws = {
            a: stats.lognorm(0.1, scale=100),
            b: stats.gumbel_r(mean - np.euler_gamma * scale, scale),
            c: 1.5,
        }
        return form(a - c * b, laws, correlation={(a, b): 0.3}, tolerance=1e-6)

    assert index().sensitivity_to_mean[b] == pytest.approx(
        (index(40.01).beta - index(39.99).beta) / 0.02, rel=1e-4
    )
    assert index().sensitivity_to_std[b] == pytest.approx(
        (index(std=5.01).beta - index(std=4.99).beta) / 0.02, rel=1e-4
    )


def test_python_functions_by_name_in_order_or_as_a_vector():
    laws = {"r": stats.norm(8, 1), "k": 2.0, "s": stats.norm(1, 1)}
    for g in (lambda s, r, k: r - k * s, lambda p, q, w: p - q * w, lambda z: z[0] - z[1] * z[2]):
        assert form(g, laws).beta == pytest.approx(6 / math.sqrt(5))


def test_a_condition_is_read_as_failure():
    assert form((a > 3) | (b <= -2), PLANE).beta == pytest.approx(2)


def test_calls_are_counted():
    seen = []
    result = sorm(lambda a, b: seen.append(a) or 3 - a + b**2 / 10, PLANE)
    assert result.calls == len(seen)


@pytest.mark.parametrize("method", [form, sorm])
def test_no_answer_is_built_on_a_search_that_failed(method):
    with pytest.raises(rv.NotConverged, match="no design point"):
        method(1 + a**2 + b**2, PLANE)
    with pytest.raises(rv.NotConverged, match="did not converge in 1 "):
        method(4 - a - sp.exp(b / 3), PLANE, max_iterations=1)
    with pytest.raises(rv.NotConverged, match="corner"):
        method(sp.Max(3 - a, 3 - b), PLANE)


def test_nan_is_named_at_the_start_and_avoided_on_the_way():
    with pytest.raises(rv.ModelError, match="NaN at a = 0"):
        form(sp.sqrt(a - 1) - b, PLANE)
    assert form(lambda a: math.sqrt(a + 3) - 0.5, {a: normal}).beta == pytest.approx(2.75)


def test_sorm_refuses_a_sphere():
    with pytest.raises(rv.NotApplicable, match="sphere"):
        sorm(9 - a**2 - b**2, PLANE)


@pytest.mark.parametrize(
    ("formula", "curvature"), [("breitung", -0.5), ("tvedt", -0.4), ("breitung", -0.4999)]
)
def test_a_curvature_outside_a_formulas_range(formula, curvature):
    with pytest.raises(rv.NotApplicable, match="'exact'"):
        paraboloid(2, [curvature], formula)


def test_sorm_passes_on_a_formulas_refusal():
    with pytest.raises(rv.NotApplicable, match="outside this formula's range"):
        sorm(2 - a - 0.2 * b**2, PLANE, formula="tvedt")


@given(st.floats(-2, 9), st.floats(-2, 4), st.integers(1, 30))
def test_the_exact_formula_against_a_chi_square_integral(beta, curvature, count):
    def integrand(radius):
        return stats.chi.pdf(radius, count) * normal.sf(beta + curvature * radius**2 / 2)

    radii = np.linspace(1e-12, 20, 8001)
    exact = integrate.simpson(integrand(radii), x=radii)
    assert paraboloid(beta, [curvature] * count) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_formula_is_near_the_truth_for_mild_curvatures(formula):
    bends = [-0.01, 0.02, 0.05, 0.1]
    assert paraboloid(4, bends, formula) == pytest.approx(paraboloid(4, bends), rel=0.02)


@pytest.mark.parametrize("bends", [[-1, 0.5], [-1, -1, 0], [-1, -0.999, -0.99]])
def test_theorem_5_1_covers_split_peaks(bends):
    assert paraboloid(4, bends, "polidori") == pytest.approx(paraboloid(4, bends), rel=0.1)


def test_curvatures_of_a_turned_paraboloid():
    turned = stats.ortho_group.rvs(3, random_state=1) @ np.array([a, b, c])
    result = sorm(
        3 - turned[0] + 0.2 * turned[1] ** 2 - 0.05 * turned[2] ** 2, dict.fromkeys([a, b, c], normal)
    )
    assert result.curvatures == pytest.approx([-0.1, 0.4], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((a - c, PLANE), {}, "free symbols: c"),
        ((a, {a: stats.norm}), {}, "frozen continuous"),
        ((a, {a: stats.poisson(3)}), {}, "frozen continuous"),
        ((a, {a: stats.norm(0, -1)}), {}, "invalid parameters"),
        ((a, {a: stats.gamma(-1)}), {}, "invalid parameters"),
        ((a, [normal]), {}, "must map"),
        (([a, b], PLANE), {}, "sympy.Min"),
        ((lambda a, b: a > 3, PLANE), {}, "real number"),
        ((lambda p, q, r: p, PLANE), {}, "the variables are a, b"),
        ((3 - a, PLANE), {"correlation": [[1, 0.2], [0.5, 1]]}, "symmetric"),
        ((3 - a, {a: stats.lognorm(1), b: stats.lognorm(1)}), {"correlation": -0.9}, "strictly between"),
        (
            (3 - a, {**PLANE, c: normal}),
            {"correlation": {(a, b): 0.9, (a, c): 0.9, (b, c): -0.9}},
            "contradict",
        ),
        ((3 - a, {a: stats.expon()}), {"start": {a: -1}}, "outside the range"),
        ((3 - a, PLANE), {"formula": "best"}, "formula must be"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(rv.ModelError, match=message):
        sorm(*arguments, **options)
