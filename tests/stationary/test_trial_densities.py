import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.stationary import (
    direct_approximation,
    equivalent_nonlinearization,
    exact,
    linearization,
    partial_linearization,
    probabilistic_linearization,
    probabilistic_nonlinearization,
    residual,
)

NON_NORMAL = [
    partial_linearization,
    equivalent_nonlinearization,
    probabilistic_nonlinearization,
    direct_approximation,
]
ALL = [*NON_NORMAL, probabilistic_linearization]


def oscillator(force, intensity=1.0):
    return rv.oscillator(force, rv.WhiteNoise(intensity))


def answers(result, level):
    return [
        float(answer)
        for answer in (
            result.mean(x**2),
            result.mean(abs(v)),
            result.pdf(level),
            result.pdf(level, v),
            result.sf(level),
            result.upcrossing_rate(level),
            result.upcrossing_rate(level / 2, -x),
        )
    ]


@pytest.mark.parametrize("spring", [x**3 - x + 0.2, x + 3 * sp.Max(x - 0.5, 0), sp.sinh(x)])
def test_linear_damping_is_solved_exactly(spring):
    system = oscillator(0.4 * v + spring)
    truth = answers(exact(system), 4.0)
    results = [
        method(system)
        for method in (partial_linearization, equivalent_nonlinearization, direct_approximation)
    ]
    for result in [*results, probabilistic_nonlinearization(system, normal=linearization(system))]:
        assert answers(result, 4.0) == pytest.approx(truth, rel=1e-5, abs=0)
        assert residual(result) < 1e-7


@pytest.mark.parametrize("offset", [0.3, -1.0])
def test_energy_damping_is_solved_exactly(offset):
    energy = v**2 / 2 + x**2 / 2 + x**4 / 4
    system, grid = oscillator((offset + energy) * v + x + x**3), np.linspace(-5, 5, 201)
    density = sp.lambdify([x, v], sp.exp(-2 * offset * energy - energy**2))(grid[:, None], grid)
    density /= density.sum() * 0.05**2
    for result in (
        equivalent_nonlinearization(system),
        probabilistic_nonlinearization(system),
        direct_approximation(system, potential="damped"),
    ):
        assert result.joint_pdf(grid[:, None], grid).value == pytest.approx(density, rel=1e-4)
        assert result.pdf(grid, v).value == pytest.approx(density.sum(0) * 0.05, rel=1e-4)
        assert residual(result) < 1e-6


@pytest.mark.parametrize("method", ALL)
@settings(max_examples=2)
@given(length=st.floats(-6, 3), frequency=st.floats(-2, 3.5))
def test_units_do_not_matter(method, length, frequency):
    metre, hertz = 10**length, 10**frequency
    force = 0.2 * v + 0.3 * v**3 + x + 2 * x**3
    rescaled = metre * hertz**2 * force.subs({x: x / metre, v: v / (metre * hertz)}, simultaneous=True)
    plain, other = method(oscillator(force)), method(oscillator(rescaled, metre**2 * hertz**3))
    assert float(other.upcrossing_rate(metre)) == pytest.approx(
        hertz * float(plain.upcrossing_rate(1)), rel=1e-4
    )
    assert residual(other) == pytest.approx(residual(plain) * hertz**0.5 / metre, rel=1e-4)


def test_dry_friction_in_closed_form():
    system = oscillator(0.5 * sp.sign(v) + x)
    assert float(direct_approximation(system).mean(x**2 * abs(v))) == pytest.approx(2, rel=1e-6)
    assert float(partial_linearization(system).variance(v)) == pytest.approx(math.pi / 2, rel=1e-6)
    assert float(direct_approximation(system).pdf(1.0, v)) == pytest.approx(math.exp(-1) / 2, rel=1e-6)
    with pytest.raises(rv.NotApplicable, match="jumps at v = 0"):
        residual(partial_linearization(system))


def test_van_der_pol():
    system = oscillator(0.2 * (x**2 - 1) * v + x, 0.1)
    assert equivalent_nonlinearization(system).coefficients == pytest.approx([-0.2, 0.1], rel=1e-5)
    assert float(partial_linearization(system).variance()) == pytest.approx((1 + math.sqrt(2)) / 2, rel=1e-6)
    with pytest.raises(rv.NotApplicable, match="resists fast motion"):
        direct_approximation(system)


def test_direct_theta_when_the_damping_depends_on_position():
    result = direct_approximation(oscillator((1 + x**2) * v + x, 2.0))

    # Given x, v is normal with the variance 1 / (1 + x**2), and F_x = x v**2.
    def mean(function, theta):
        return integrate.quad(lambda z: function(z) * np.exp(-theta * z**2 / 2) / np.sqrt(1 + z**2), -30, 30)[
            0
        ]

    def excess(theta):
        return mean(lambda z: z**2 * (1 - 3 / (1 + z**2) ** 2 - theta / (1 + z**2)), theta)

    assert result.coefficients[0] == pytest.approx(optimize.brentq(excess, 0.05, 5), rel=1e-6)


def by_sympy(system, density, weight=1, span=9.0):
    """The residual from an explicit density, by the trapezoidal rule."""
    grid = np.linspace(-span, span, 601)
    square = rv.symbolic.adjoint(system, density) ** 2 * weight
    values = [sp.lambdify([x, v], e)(grid[:, None], grid[None]) for e in (square, density)]
    total, mass = (value.sum() * (grid[1] - grid[0]) ** 2 for value in values)
    return math.sqrt(total) / mass


def test_residuals_against_explicit_densities():
    system, weight = oscillator(0.1 * v + sp.sinh(v) + x + x**5), 1 + sp.exp(-((x - 1) ** 2))
    energy = v**2 / 2 + x**2 / 2 + x**6 / 6
    normal, direct = linearization(system), direct_approximation(system)
    fitted = equivalent_nonlinearization(system)
    exponents = [
        x**2 / (2 * normal.covariance[0, 0]) + v**2 / (2 * normal.covariance[1, 1]),
        2 * (direct.coefficients[0] * (energy - v**2 / 2) + 0.05 * v**2 + sp.cosh(v)),
        2 * fitted.coefficients[0] * energy + fitted.coefficients[1] * energy**2,
    ]
    for result, exponent in zip([normal, direct, fitted], exponents, strict=True):
        assert residual(result, weight=weight) == pytest.approx(
            by_sympy(system, sp.exp(-exponent), weight, 5), rel=1e-4
        )


def test_probabilistic_linearization_of_a_pure_power_spring():
    # The squared residual is proportional to E[(x / s - x**5)**2] / sqrt(s), at the variance s / 2.
    moments = [special.factorial2(k - 1) / 2 ** (k / 2) for k in (2, 6, 10)]
    best = optimize.minimize_scalar(
        lambda s: moments[0] * s**-1.5 - 2 * moments[1] * s**1.5 + moments[2] * s**4.5,
        bounds=(0.1, 1),
        options={"xatol": 1e-10},
    ).x
    result = probabilistic_linearization(oscillator(v + x**5, 2.0), hold=[v])
    assert np.diag(result.covariance) == pytest.approx([best, 1], rel=1e-5)
    assert float(result.upcrossing_rate(0)) == pytest.approx(1 / (2 * math.pi * math.sqrt(best)), rel=1e-5)


def test_a_linear_system_keeps_its_exact_law():
    system = oscillator(50 * v + 1e7 * x - 3)
    assert probabilistic_linearization(system).covariance == pytest.approx(
        exact(system).covariance, rel=1e-8, abs=1e-18
    )


def test_a_shifted_spring_shifts_the_fit():
    centred = probabilistic_linearization(oscillator(v + x + x**3))
    shifted = probabilistic_linearization(oscillator(v + (x - 5) + (x - 5) ** 3))
    assert (float(shifted.mean()), float(shifted.variance())) == pytest.approx(
        (5, float(centred.variance())), rel=1e-4
    )


def test_two_degrees_of_freedom():
    y, w = sp.symbols("y w", real=True)
    first, second = rv.WhiteNoise(2), rv.WhiteNoise(2)
    system = rv.System.from_rates(
        {x: v, v: first - v - 2 * x + y - 0.3 * x**3, y: w, w: second - w - 2 * y + x}
    )
    result = probabilistic_linearization(system)
    grid = np.linspace(-6, 6, 201)
    p = np.exp(-(grid[:, None] ** 2) - grid**2 + grid[:, None] * grid - 0.075 * grid[:, None] ** 4).sum(1)
    assert residual(result) < residual(linearization(system))
    assert float(result.variance()) == pytest.approx(p @ grid**2 / p.sum(), rel=0.12)


def test_weights_move_the_fit_and_can_destroy_it():
    def bumps(level, variance):
        return sum(sp.exp(-((x - side * level) ** 2) / (2 * variance)) for side in (-1, 1))

    system, weight = oscillator(v**3 + x + x**3, 2.0), bumps(1.5, 1)
    for method in (direct_approximation, probabilistic_linearization):
        assert residual(method(system, weight=weight), weight=weight) < residual(
            method(system), weight=weight
        )
    with pytest.raises(rv.NotConverged, match="collapses"):
        direct_approximation(oscillator(v * abs(v) + x, 2.0), weight=bumps(4, 0.5))
    with pytest.raises(rv.NotConverged, match="no local minimum"):
        probabilistic_linearization(oscillator(v + x + x**3, 2.0), weight=bumps(4, 0.02), hold=[v])


@pytest.mark.parametrize("method", ALL)
def test_other_loads_and_escaping_systems_are_refused(method):
    with pytest.raises(rv.NotApplicable, match="additive white noise"):
        method(rv.oscillator(v + x, x * rv.WhiteNoise(1)))
    with pytest.raises(rv.NoStationaryState):
        method(oscillator(v + x - x**3))


def test_bad_input_is_named():
    system = oscillator(v * abs(v) + x)
    with pytest.raises(rv.ModelError, match="rising"):
        equivalent_nonlinearization(system, powers=[1, 0])
    with pytest.raises(rv.NotApplicable, match="negative damping at high energy"):
        equivalent_nonlinearization(oscillator(sp.tanh(v) + x))
    with pytest.raises(rv.NotApplicable, match="positive linear damping"):
        direct_approximation(system, potential="damped")
    with pytest.raises(rv.ModelError, match="negative"):
        probabilistic_linearization(system, weight=x)
    with pytest.raises(rv.ModelError, match="hold"):
        probabilistic_linearization(system, hold=[x, v])
    with pytest.raises(rv.NotApplicable, match="residual takes"):
        residual(exact(oscillator(v + x**3)))
