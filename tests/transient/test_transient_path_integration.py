import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import randvib_lib as rv
from randvib_lib import t, v, x

solve = rv.transient.path_integration
NODES = (np.linspace(-4, 4, 21),) * 2


def test_linear_moments_under_erlang_impulses_from_a_displaced_start():
    system = rv.oscillator(0.3 * v + 2 * x, rv.Pulses(1.5, stats.expon(0, 0.4), erlang=2), initial={x: 0.7})
    times = [0, 0.9, 2.2, 6]
    ours, exact = solve(system, times, nodes=61), rv.transient.closure(system, times, order=2)
    for quantity in (x, v**2, t * x * v):
        assert ours.mean(quantity).value == pytest.approx(exact.mean(quantity).value, abs=0.01)
    assert ours.escaped[-1] < 1e-4
    assert ours.masses.shape == (4, 61, 61)


@settings(max_examples=4)
@given(st.floats(-3, 4), st.floats(-6, 3))
def test_energy_of_an_undamped_oscillator_in_any_units(log_frequency, log_strength):
    frequency, strength = 10**log_frequency, 10**log_strength
    system = rv.oscillator(frequency**2 * x, rv.Pulses(frequency, stats.norm(0, strength)))
    energy = solve(system, [5 / frequency], nodes=41).mean(frequency**2 * x**2 + v**2)
    assert energy.value[0] == pytest.approx(5 * strength**2, rel=0.005)


def test_iteration_reaches_the_eigenvector_and_loses_mass_at_its_rate():
    system = rv.oscillator(0.2 * v + x + 0.1 * x**5, rv.Pulses(0.1, stats.norm(0, 2), erlang=3))
    scheme = {"nodes": NODES, "dt": 2.0, "kernel": "sensitivity"}
    late, steady = solve(system, [200, 202], **scheme), rv.stationary.path_integration(system, **scheme)
    assert late.masses[-1] == pytest.approx(steady.masses, abs=1e-8)
    assert -np.diff(np.log1p(-late.escaped))[0] / 2 == pytest.approx(steady.leak_rate, rel=1e-5)


def test_refusals():
    system = rv.oscillator(x, rv.WhiteNoise(1))
    with pytest.raises(rv.Breakdown, match="left the mesh"):
        solve(system, [100], nodes=NODES)
    with pytest.raises(rv.ModelError, match="too many"):
        solve(system, [1e9], nodes=NODES, dt=0.1)
    with pytest.raises(rv.NotApplicable, match="change with time"):
        solve(rv.oscillator(x, t * rv.WhiteNoise(1)), [1])
    with pytest.raises(rv.NotApplicable, match="not a state"):
        solve(system, [1], nodes=NODES).pdf(0, x + v)
