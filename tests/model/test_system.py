import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import randvib_lib as rv
from randvib_lib import t, v, x

k, q = sp.symbols("k q")


def test_named_constructors_describe_one_noise():
    same = [
        rv.WhiteNoise(4),
        rv.WhiteNoise.from_two_sided_rad(2 / sp.pi),
        rv.WhiteNoise.from_one_sided_hz(8),
        rv.WhiteNoise.from_diffusion(2),
        rv.WhiteNoise.from_amplitude(2),
    ]
    assert len({rv.oscillator(x, noise) for noise in same}) == 1


@given(st.floats(0.1, 10), st.floats(0.1, 10))
def test_one_load_adds_in_amplitude_and_two_in_intensity(a, b):
    noise = rv.WhiteNoise(1)
    for load, intensity in (
        (a * noise + noise * b, (a + b) ** 2),
        (a * noise - rv.WhiteNoise(1) / b, a**2 + b**-2),
    ):
        gain = rv.oscillator(x, load).diffusion
        assert float((gain * gain.T)[1, 1]) == pytest.approx(intensity)


def test_a_filter_has_its_transfer_function_and_names_no_taken_state():
    y1, s = sp.symbols("y1 s")
    system = rv.System.from_rates({y1: rv.WhiteNoise(1).filtered([4, 5, 6], [2, 3, 7])})
    assert [state.name for state in system.states] == ["y1", "y2", "y3"]
    response = (s * sp.eye(3) - sp.Matrix(system.drift).jacobian(system.states)).LUsolve(system.diffusion)
    assert sp.simplify(s * response[0] - (4 * s**2 + 5 * s + 6) / (2 * s**2 + 3 * s + 7)) == 0


def test_stratonovich_noise_gains_the_wong_zakai_drift():
    assert rv.System([x], [0], [sp.sin(x)], calculus="stratonovich").drift == (sp.sin(x) * sp.cos(x) / 2,)
    assert rv.oscillator(x, v * rv.WhiteNoise(4, "stratonovich")).drift == (v, 2 * v - x)
    assert rv.oscillator(x, x * rv.WhiteNoise(4)).drift == (v, -x)


def test_symbols_are_matched_by_name():
    system = rv.oscillator(sp.Symbol("x") + abs(q), sp.Symbol("t"), internal={q: v}, initial={q: 2})
    assert not system.parameters
    assert system.initial == (0, 0, 2)
    assert not system.autonomous


def test_parameters_take_values_everywhere():
    system = rv.oscillator(k * x, rv.WhiteNoise(k) + rv.Pulses(k, stats.norm()), initial={x: k}).subs({k: 4})
    assert (system.drift[1], system.diffusion[1], system.jumps[0].source.rate, system.initial[0]) == (
        -4 * x,
        2,
        4,
        4,
    )
    assert pickle.loads(pickle.dumps(system)).drift == system.drift


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rv.WhiteNoise(-0.2), "intensity must not be negative"),
        (lambda: rv.WhiteNoise(float("nan")), "real and finite"),
        (lambda: rv.WhiteNoise(np.inf), "real and finite"),
        (lambda: rv.WhiteNoise("1"), "number or a sympy expression"),
        (lambda: rv.Pulses(0, stats.norm()), "rate must be positive"),
        (lambda: rv.Pulses(1, 2.0), "frozen scipy.stats law"),
        (lambda: rv.Pulses(1, stats.norm(0, -1)), "invalid parameters"),
        (lambda: rv.Pulses(1, stats.norm(), erlang=1.5), "whole number"),
        (lambda: rv.LevyNoise(2.5), "must not exceed 2"),
        (lambda: rv.Record([0, 1, 1], [0, 0, 0]), "increase strictly"),
        (lambda: rv.WhiteNoise(1).filtered([1], [1, -1]), "not stable"),
        (lambda: rv.oscillator(lambda x, v: x, 0), "sympy expression"),
        (lambda: rv.oscillator(x, v * rv.WhiteNoise(1)), "depends on the calculus"),
        (lambda: rv.oscillator(x, rv.WhiteNoise(k)).subs({k: -1}), "negative"),
        (lambda: rv.oscillator(k * x, 0).subs({q: 1}), "not among the system's parameters"),
        (lambda: rv.oscillator(x, 0, initial={q: 1}), "initial names q"),
        (lambda: rv.oscillator(x, 0, internal={v: 1}), "other names"),
        (lambda: rv.System([x, v], [v]), "1 entries for 2 states"),
        (lambda: rv.System([x, t], [0, 0]), "other than t"),
        (lambda: rv.hysteresis.bilinear(q, v, yield_level=-1), "must be positive"),
    ],
)
def test_bad_models_are_refused_with_the_cause(make, words):
    with pytest.raises(rv.ModelError, match=words):
        make()


def test_estimates_behave_as_numbers_and_keep_only_errors_that_they_can_vouch_for():
    a = rv.Estimate([1.0, 2.0], [0.1, 0.2])
    assert list((3 - 2 * a).error) == [0.2, 0.4]
    assert float(a[1]) == 2
    assert f"{a[0]:.2f}" == "1.00"
    assert not isinstance(a + a, rv.Estimate)
    assert not isinstance(1 / a, rv.Estimate)


def test_a_source_that_is_listed_twice_is_one_realisation():
    pulses = rv.Pulses(2, stats.norm(0, 1))
    twice = rv.System([x, v], [-x, -v], jumps=[([1, 0], pulses), ([0, 3], pulses)])
    assert twice == rv.System.from_rates({x: pulses - x, v: 3 * pulses - v})
    assert float(rv.stationary.closure(twice, order=2).mean(x * v)) == pytest.approx(3)


def test_a_parameter_is_known_by_its_name_whatever_its_assumptions():
    system = rv.oscillator(k * v + sp.Symbol("k", positive=True) * x, rv.WhiteNoise(1))
    assert system.subs({k: 2}).drift == (v, -2 * v - 2 * x)
