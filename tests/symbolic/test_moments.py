import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.symbolic import closed_moment, generator, gram_charlier, moment_equations, phases, statistic

KINDS = ("raw", "central", "cumulant", "quasi", "hermite")
PAIRS = [(i, j) for i in range(5) for j in range(5) if 0 < i + j <= 4]
a, b = sp.symbols("a b", positive=True)


def mean(expression, variables):
    terms = sp.Poly(expression, *variables).terms()
    return sum(coefficient * statistic("raw", powers) for powers, coefficient in terms)


def test_cumulants_are_the_derivatives_of_the_log_generating_function():
    points = [(0, 1, 2), (1, -1, 0), (3, 1, 1)]
    theta = sp.symbols("theta:3")
    logarithm = sp.log(sum(sp.exp(np.dot(theta, point)) for point in points) / 3)
    raw = {
        statistic("raw", powers): sp.Rational(int(np.prod(np.power(points, powers), axis=1).sum()), 3)
        for powers in itertools.product(range(3), repeat=3)
    }
    expected = logarithm.diff(*zip(theta, (2, 1, 2), strict=True)).subs(dict.fromkeys(theta, 0))
    assert statistic("cumulant", (2, 1, 2), "raw").xreplace(raw) == expected


@given(st.sampled_from(KINDS), st.sampled_from(KINDS), st.sampled_from(PAIRS))
def test_conversions_undo_each_other(kind, other, powers):
    needed = [pair for pair in PAIRS if statistic(kind, powers, other).has(statistic(other, pair))]
    back = {statistic(other, pair): statistic(other, pair, kind) for pair in needed}
    assert sp.simplify(statistic(kind, powers, other).xreplace(back)) == statistic(kind, powers)


@pytest.mark.parametrize(
    ("scheme", "kind"),
    [("moment", "raw"), ("cumulant", "cumulant"), ("quasi-moment", "quasi"), ("hermite", "hermite")],
)
@pytest.mark.parametrize("central", [True, False])
def test_each_scheme_neglects_its_own_statistic(scheme, kind, central):
    basis = "central" if central else "raw"
    high = [powers for powers in itertools.product(range(4), range(3)) if sum(powers) > 3]
    rule = {statistic(basis, powers): closed_moment(powers, 3, scheme, central=central) for powers in high}
    assert sp.expand(sp.numer(sp.together(statistic(kind, (3, 2), basis))).xreplace(rule)) == 0


def test_the_modified_schemes_are_exact_for_their_own_mixtures():
    def normal(n, centre):
        return sp.exp(centre * x + a * x**2 / 2).diff(x, n).subs(x, 0)

    laws = [
        ({"scheme": "two-well", "well": b}, lambda n: (normal(n, b) + normal(n, -b)) / 2),
        ({"scheme": "atom", "atom": (sp.S(1) / 3, 2)}, lambda n: (2**n + 2 * normal(n, b)) / 3),
    ]
    for (options, moment), order in itertools.product(laws, (2, 4)):
        known = {statistic("raw", n): moment(n) for n in range(1, order + 1)}
        assert sp.expand(closed_moment(6, order, **options).xreplace(known) - moment(6)) == 0


MIXED = rv.oscillator(
    a * v * x**2 + x + x**2,
    v * rv.WhiteNoise(b, "stratonovich") + (1 + x) * rv.Pulses(a, sp.Function("mu"), erlang=2),
)


def test_the_table_of_moment_equations_is_the_mean_of_the_generator():
    variables, equations = (x, v, *phases(MIXED)), moment_equations(MIXED, 3)
    assert len(equations) == 19
    for powers in itertools.product(range(4), repeat=3):
        if 0 < sum(powers) <= 3:
            direct = mean(generator(MIXED, np.prod(np.power(variables, powers))), variables)
            assert sp.expand(equations[statistic("raw", powers)] - direct) == 0


def test_central_equations_follow_from_the_raw_ones_by_the_chain_rule():
    raw, central = moment_equations(MIXED, 3), moment_equations(MIXED, 3, central=True)
    definition = statistic("central", (1, 2, 0), "raw")
    chained = sum(definition.diff(moment) * rate for moment, rate in raw.items())
    ours = central[statistic("central", (1, 2, 0))]
    every = [
        p for p in itertools.product(range(6), repeat=3) if ours.has(statistic("central", p)) and sum(p) > 1
    ]
    assert (
        sp.expand(
            ours.xreplace({statistic("central", p): statistic("central", p, "raw") for p in every}) - chained
        )
        == 0
    )


def test_symmetry_drops_only_what_stays_zero():
    damaged = rv.oscillator(v + x**3, rv.WhiteNoise(1), internal={sp.Symbol("d"): v**2})
    names = {str(moment) for moment in moment_equations(damaged, 2, symmetric=True)}
    assert names == {"m_001", "m_200", "m_110", "m_020", "m_002"}
    displaced = rv.oscillator(v + x**3, rv.WhiteNoise(1), initial={x: 1})
    assert len(moment_equations(displaced, 2, symmetric=True)) == 5


@pytest.mark.parametrize("form", ["multivariate", "product"])
def test_a_series_has_the_moments_that_it_was_given(form):
    sample = np.random.default_rng(1).gamma(9, size=(2, 50))
    sample[1] += sample[0] / 2

    def moment(monomial):
        return sp.lambdify((x, v), monomial)(*sample).mean()

    series = gram_charlier((x, v), moment, 4, form=form)
    grid = np.meshgrid(np.linspace(-25, 45, 141), np.linspace(-25, 55, 161))
    cells = series.pdf(*grid) / 4
    for i, j in [(0, 0), *PAIRS]:
        assert (cells * grid[0] ** i * grid[1] ** j).sum() == pytest.approx(
            (sample[0] ** i * sample[1] ** j).mean()
        )
    assert series.negative_mass() == pytest.approx(-cells[cells < 0].sum(), rel=0.03)


@given(st.floats(-1.5, 1.5), st.floats(1.5, 9), st.sampled_from([1e-6, 1.0, 1e5]))
def test_negative_regions_are_found_in_any_units(skewness, kurtosis, unit):
    series = gram_charlier(x, {x**2: unit**2, x**3: skewness * unit**3, x**4: kurtosis * unit**4}, 4)
    grid = unit * np.linspace(-12, 12, 24_001)
    negative = np.maximum(-series.pdf(grid), 0)
    assert series.negative_mass() == pytest.approx(integrate.trapezoid(negative, grid), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: statistic("skew", 3), rv.ModelError, "kind of statistic"),
        (lambda: statistic("raw", -1), rv.ModelError, "at least 0"),
        (lambda: closed_moment(6, 4, "two-well"), rv.ModelError, "well="),
        (lambda: closed_moment(6, 4, "atom", atom=(1, 0)), rv.ModelError, "below 1"),
        (lambda: gram_charlier(x, {x: 2, x**2: 1}, 4), rv.ModelError, "positive definite"),
        (lambda: gram_charlier(x, {x**2: a}, 4).pdf(0), rv.ModelError, "free symbols"),
        (
            lambda: moment_equations(rv.oscillator(abs(x), rv.WhiteNoise(1)), 2),
            rv.NotApplicable,
            "polynomial",
        ),
        (lambda: moment_equations(rv.oscillator(x, rv.LevyNoise(1.5)), 2), rv.NotApplicable, "no variance"),
    ],
)
def test_refusals_name_their_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
