import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import randvib_lib as rv
from randvib_lib import v, x

linearization = rv.stationary.linearization
UNIT = rv.WhiteNoise(1)
q = sp.Symbol("q")


@given(st.floats(-8, 8), st.floats(-4, 4), st.floats(-3, 3), st.floats(-2, 2))
def test_duffing_meets_its_closed_form_in_any_units(length, frequency, linear, cubic):
    size, omega, eps = 10.0**length, 10.0**frequency, 10.0**cubic
    force = 0.1 * omega * v + omega**2 * (linear * x + eps * x**3 / size**2)
    result = linearization(rv.oscillator(force, rv.WhiteNoise(0.2 * size**2 * omega**3)))
    assert result.stiffness / omega**2 == pytest.approx(
        (linear + np.sqrt(linear**2 + 12 * eps)) / 2, rel=1e-7
    )


@pytest.mark.parametrize(
    ("damper", "power"),
    [(sp.sign(v), 0), (v * abs(v), 2), (sp.sign(v) * abs(v) ** 0.3, 0.3), (sp.tanh(1e4 * v), 0)],
)
def test_power_law_dampers_balance_the_input_power(damper, power):
    moment = 2 ** ((power + 1) / 2) * special.gamma(power / 2 + 1) / np.sqrt(np.pi)
    result = linearization(rv.oscillator(damper + 9 * x, UNIT))
    assert float(result.std(v)) == pytest.approx((0.5 / moment) ** (1 / (power + 1)), rel=1e-6)


def test_one_sided_spring_shifts_the_mean():
    result = linearization(rv.oscillator(v / 2 + x + 5 * sp.Max(x - 0.2, 0), UNIT + 0.3))

    def equations(unknowns):
        mean, spread = unknowns
        u = (mean - 0.2) / spread
        contact = spread * (u * stats.norm.cdf(u) + stats.norm.pdf(u))
        return mean + 5 * contact - 0.3, spread**2 * (1 + 5 * stats.norm.cdf(u)) - 1

    assert [float(result.mean()), float(result.std())] == pytest.approx(
        optimize.fsolve(equations, [0, 1]), rel=1e-7
    )


def test_bouc_wen_coefficients_are_those_of_wen():
    law = rv.hysteresis.bouc_wen(q, v, beta=0.7, gamma=0.3)
    result = linearization(rv.oscillator(0.1 * v + 0.2 * x + 0.8 * q, rv.WhiteNoise(0.1), internal={q: law}))
    sv, sq, vq = float(result.std(v)), float(result.std(q)), float(result.mean(v * q))
    k = np.sqrt(2 / np.pi)
    expected = [0, 1 - k * (0.7 * vq / sv + 0.3 * sq), -k * (0.7 * sv + 0.3 * vq / sq)]
    assert result.linear.matrix[2] == pytest.approx(expected, abs=1e-8)


def test_a_kink_between_two_masses():
    y, u = sp.symbols("y u")
    friction = 0.2 * sp.sign(v - u)
    rates = {x: v, v: UNIT - x - v / 5 - friction + (y - x), y: u, u: friction - (y - x)}
    result = linearization(rv.System.from_rates(rates))
    expected = 0.2 * np.sqrt(2 / np.pi) / float(result.std(v - u))
    assert result.linear.matrix[3, [1, 3]] == pytest.approx([expected, -expected], rel=1e-8)


def test_a_state_that_no_noise_reaches_acts_as_a_constant():
    steady = linearization(rv.oscillator(v / 5 + x + x**3 + 1, UNIT))
    result = linearization(rv.oscillator(v / 5 + x + x**3 + q, UNIT, internal={q: 1 - q}))
    assert [float(result.mean()), float(result.std())] == pytest.approx(
        [float(steady.mean()), float(steady.std())]
    )


def test_parametric_noise_gives_the_exact_variance_of_a_linear_system():
    result = linearization(rv.oscillator(v + 2 * x, UNIT + x * rv.WhiteNoise(1.5)))
    assert float(result.variance()) == pytest.approx(1 / (4 - 1.5))


def test_impulses_meet_campbells_theorem():
    result = linearization(rv.oscillator(0.2 * v + 4 * x, rv.Pulses(3, stats.expon(scale=2))))
    assert [float(result.mean()), float(result.variance())] == pytest.approx([6 / 4, 24 / 1.6])


@pytest.mark.parametrize("radius", [0.7, 2.0, 3.5])
def test_lomsec_is_the_least_squares_fit_on_its_rectangle(radius):
    result = linearization(rv.oscillator(x**2 * v + v * abs(v) + x + x**5, UNIT), radius=radius)
    sx, sv = float(result.std(x)), float(result.std(v))

    def local(power):
        return integrate.quad(lambda u: u**power * stats.norm.pdf(u), 0, radius)[0]

    assert result.stiffness == pytest.approx(1 + sx**4 * local(6) / local(2))
    assert result.damping == pytest.approx(sx**2 * local(2) / local(0) + sv * local(3) / local(2))
    assert 2 * result.damping * result.stiffness * sx**2 == pytest.approx(1)


def test_the_matching_radius_gives_the_variance_asked_for():
    system = rv.oscillator(v / 2 + x**3, UNIT)
    variance = 2 * special.gamma(0.75) / special.gamma(0.25)
    radius = linearization(system, match_variance=variance).radius
    assert float(linearization(system, radius=radius).variance()) == pytest.approx(variance, rel=1e-8)
    with pytest.raises(rv.NotConverged, match="no radius gives"):
        linearization(system, match_variance=0.01)


def test_a_softening_spring_is_refused_unless_escape_is_allowed():
    system = rv.oscillator(v / 2 + x - 0.05 * x**3, UNIT)
    with pytest.raises(rv.NoStationaryState, match="allow_escape"):
        linearization(system)
    assert linearization(system, allow_escape=True).stiffness == pytest.approx((1 + np.sqrt(0.4)) / 2)
    with pytest.raises(rv.NotConverged, match="no stationary state"):
        linearization(rv.oscillator(v / 2 + x - x**3, UNIT), allow_escape=True)


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        (rv.oscillator(v + x, UNIT), {"radius": -1}, "radius must be positive"),
        (rv.oscillator(v + x, UNIT), {"radius": 2, "match_variance": 1}, "not both"),
        (rv.oscillator(v + q * x, UNIT), {}, "free symbols: q"),
        (rv.oscillator(-v + x, UNIT), {}, "does not decay"),
        (rv.oscillator(v + x, rv.LevyNoise(1.5)), {}, "no variance"),
        (rv.oscillator(v + 2 * x, UNIT + x * rv.WhiteNoise(5)), {}, "no stationary state"),
        (rv.oscillator(v + q, UNIT, internal={q: rv.hysteresis.bouc_wen(q, v)}), {}, "no stationary state"),
    ],
)
def test_refusals_name_their_cause(system, options, words):
    with pytest.raises(rv.RandvibError, match=words):
        linearization(system, **options)


def test_stable_noise_of_index_two_is_white_noise():
    stable, white = (rv.oscillator(v + x**3, load) for load in (rv.LevyNoise(2, scale=3), rv.WhiteNoise(18)))
    assert linearization(stable).covariance == pytest.approx(linearization(white).covariance)
    assert float(rv.stationary.closure(stable).variance(v)) == pytest.approx(9)
