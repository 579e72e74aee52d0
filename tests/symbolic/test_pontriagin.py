"""Closed forms for the moments of a passage time."""

import pytest
import sympy as sp

import randvib_lib as rv
from randvib_lib import t, v, x
from randvib_lib.errors import ModelError, NotApplicable

closed = rv.symbolic.pontriagin_moments
a, b, c = sp.symbols("a b c", positive=True)


@pytest.mark.parametrize(
    ("system", "lower", "upper"),
    [
        (rv.System([x], [0], [c]), -a, b),
        (rv.System([x], [c], [1]), 0, b),
        (rv.System([x], [x], [x]), 1, 3),
    ],
)
def test_closed_forms_solve_the_equations_and_vanish_at_the_barriers(system, lower, upper):
    solutions = closed(system, lower=lower, upper=upper, order=2)
    rule = {sp.Function(f"m_{n}")(x): solution for n, solution in enumerate(solutions, 1)}
    point = {a: 0.7, b: 2.1, c: 0.6, x: 1.3}
    for equation, solution in zip(rv.symbolic.pontriagin_equations(system, 2), solutions, strict=True):
        assert not solution.has(sp.Integral)
        assert abs((equation.lhs - equation.rhs).subs(rule).doit().subs(point).n()) < 1e-10
        assert all(abs(solution.subs(x, end).subs(point).n()) < 1e-10 for end in (lower, upper))


def test_one_barrier_on_either_side():
    assert closed(rv.System([x], [c], [a]), upper=b) == [b / c - x / c]
    assert closed(rv.System([x], [-c], [a]), lower=0) == [x / c]


def test_quadratures_agree_with_the_mesh():
    system = rv.System([x], [-x], [1], initial=[0.2])
    (mean,) = closed(system, lower=-1, upper=2)
    assert mean.has(sp.Integral)
    expected = float(rv.passage.moments(system, lower=-1, upper=2, order=1))
    assert sp.lambdify(x, mean, "scipy")(0.2) == pytest.approx(expected, rel=1e-3)


def test_refusals():
    for drift in (0, -1, x):
        with pytest.raises(NotApplicable, match="no finite mean"):
            closed(rv.System([x], [drift], [1]), upper=1)
    with pytest.raises(NotApplicable, match="one state"):
        closed(rv.oscillator(v + x, rv.WhiteNoise(1)), upper=1)
    with pytest.raises(NotApplicable, match="time"):
        rv.symbolic.pontriagin_equations(rv.System([x], [t], [1]))
    with pytest.raises(ModelError, match="lower below upper"):
        closed(rv.System([x], [0], [1]), lower=1, upper=0)
