from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.symbolic import adjoint, generator, phases

M = sp.Function("m")


def evaluated(expression, strength_density=None, reach=np.inf):
    """The number that an operator's result stands for, with its integral done by quadrature."""
    (integral,) = expression.atoms(sp.Integral)
    size, low, _ = integral.limits[0]
    integrand = sp.lambdify(size, integral.function, [{"f_P": strength_density}, "numpy"])
    edges = [-reach, 0, reach] if low else [0, 1, reach]
    total = sum(integrate.quad(integrand, a, b, epsrel=1e-6)[0] for a, b in pairwise(edges))
    return float(expression.subs(integral, total))


def test_the_operators_are_adjoint_under_multiplicative_noise():
    system = rv.System([x], [1 - x**3], [1 + x**2], calculus="stratonovich")
    f, p = x**3 + x**2, (1 + x + x**2) * sp.exp(-(x**2))
    gap = sp.expand(generator(system, f) * p - f * adjoint(system, p))
    assert gap != 0
    assert sp.integrate(gap, (x, -sp.oo, sp.oo)) == 0


def test_a_gamma_law_is_stationary_under_exponential_impulses():
    shot_noise = rv.System.from_rates({x: rv.Pulses(3, stats.expon()) - x})
    density = sp.Piecewise((x**2 * sp.exp(-x), x > 0), (0, True))
    change = adjoint(shot_noise, density).subs(x, 1.5)
    assert evaluated(change, stats.expon.pdf, 30) == pytest.approx(0, abs=1e-7)


def test_a_jump_that_scales_the_state_has_a_jacobian():
    system = rv.System.from_rates({x: x * rv.Pulses(2, M)})
    q = sp.Function("q")
    (integral,) = adjoint(system, q(x)).atoms(sp.Integral)
    size = integral.variables[0]
    expected = (q(x / (1 + size)) / abs(1 + size) - q(x)) * sp.Function("f_P")(size)
    assert sp.simplify(integral.function - expected) == 0
    assert sp.expand(generator(system, x**2)) == sp.expand(2 * x**2 * (2 * M(1) + M(2)))


@pytest.mark.parametrize(("alpha", "skewness"), [(0.6, 0.5), (1, 0), (1, -0.7), (1.4, 0.8)])
def test_stable_noise_has_the_characteristic_exponent_of_its_law(alpha, skewness):
    """On a bell curve, against the same operator applied in Fourier space."""
    system = rv.System.from_rates({x: rv.LevyNoise(alpha, 1.3, skewness)})

    def spectral(k, side):
        twist = -2 / np.pi * np.log(k) if alpha == 1 else np.tan(np.pi * alpha / 2)
        exponent = -((1.3 * k) ** alpha) * (1 - 1j * side * skewness * twist)
        return 2 * (exponent * np.exp(0.4j * k - k**2 / 2)).real / np.sqrt(2 * np.pi)

    for operator, side in ((generator, 1), (adjoint, -1)):
        ours = evaluated(operator(system, sp.exp(-(x**2) / 2)).subs(x, 0.4))
        assert ours == pytest.approx(integrate.quad(spectral, 0, 12, args=(side,))[0], rel=1e-5)


def test_stable_noise_of_index_two_is_white():
    assert generator(rv.oscillator(x, rv.LevyNoise(2, 3)), v**2).expand() == 18 - 2 * x * v


def test_only_the_last_erlang_phase_delivers_an_impulse():
    system = rv.System.from_rates({x: rv.Pulses(5, M, erlang=3)})
    first, second = phases(system)
    assert sp.expand(generator(system, x)) == 15 * second * M(1)
    assert sp.expand(generator(system, second)) == 15 * (first - second)
    assert sp.expand(adjoint(system, first)) == 15 * (second - first)


def test_refusals_name_their_cause():
    with pytest.raises(rv.ModelError, match="expected a System"):
        generator(x, x)
    with pytest.raises(rv.NotApplicable, match="independent increments"):
        generator(rv.oscillator(x, rv.Record([0, 1], [0, 1])), x)
    with pytest.raises(rv.NotApplicable, match="point of departure"):
        adjoint(rv.System.from_rates({x: x**2 * rv.Pulses(1, M)}), sp.exp(-(x**2)))
