"""The stepping scheme: its order, its damping, and the bias of its default step."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import randvib_lib as rv
from randvib_lib import t, v, x

q, y = sp.symbols("q y", real=True)


def scores(estimate, truth):
    return np.abs(np.asarray(estimate) - np.asarray(truth)) / estimate.error


def measured_order(system, quantity, truth, end, steps, paths):
    results = [
        rv.transient.simulation(system, [end], paths=paths, seed=1, dt=h, track=quantity).mean(quantity)[0]
        for h in steps
    ]
    assert min(scores(result, truth) for result in results) > 12, "the bias must stand clear of the noise"
    return np.polyfit(np.log(steps), np.log([abs(float(result) - truth) for result in results]), 1)[0]


def test_weak_order_two_with_nonlinear_damping():
    system = rv.System([x], [-x - x**3], [1])
    truth = float(rv.stationary.exact(system).mean(x**2))
    results = [
        rv.stationary.simulation(system, seed=1, dt=h, duration=2000, paths=8192).mean(x**2)
        for h in (0.2, 0.1)
    ]
    assert min(scores(result, truth) for result in results) > 12
    assert np.log2((results[0] - truth) / (results[1] - truth)) == pytest.approx(2, abs=0.25)


def test_weak_order_two_with_noises_that_do_not_commute():
    drift, gains = (
        np.array([[-0.5, 1], [-1, -0.5]]),
        [np.array([[0, 1.0], [0, 0]]), np.array([[0, 0], [0.8, 0.3]])],
    )
    state = sp.Matrix([x, y])
    system = rv.System(
        [x, y], drift @ state, sp.Matrix.hstack(*(sp.Matrix(g) * state for g in gains)), initial={y: 1}
    )
    rates = np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift) + sum(np.kron(g, g) for g in gains)
    truth = linalg.expm(rates)[0, 3]
    assert measured_order(system, x**2, truth, 1.0, [0.5, 0.25], 8_000_000) == pytest.approx(2, abs=0.3)


def test_the_default_step_adds_no_false_damping():
    zeta, times = 0.005, 2 * np.pi * np.array([10, 50])
    system = rv.oscillator(2 * zeta * v + x, rv.WhiteNoise(1e-14), initial={x: 1})
    energy = rv.transient.simulation(system, times, paths=100_000, seed=1).mean(x**2 + v**2).value
    assert -np.log(energy) / (2 * times) == pytest.approx(zeta, rel=1e-3)


@pytest.mark.parametrize(
    ("force", "intensity"),
    [
        (0.01 * v + x + x**3, 0.02),
        (6 * v + x + x**3, 12),
        (0.2 * v - x + x**3, 0.1),
        (0.2 * v + x + 20 * sp.Max(x - 0.5, 0), 0.4),
        (0.2 * v + sp.sign(x), 0.4),
        (2 * (x**2 + v**2) * v + x, 1),
    ],
    ids=str,
)
def test_the_default_step_keeps_bias_below_the_sampling_error(force, intensity):
    system, rtol = rv.oscillator(force, rv.WhiteNoise(intensity)), 0.01
    default = rv.stationary.simulation(system, rtol=rtol, seed=1)
    precise, exact = (
        rv.stationary.simulation(system, rtol=rtol / 5, dt=default.dt, seed=2),
        rv.stationary.exact(system),
    )
    for state in (x, v):
        found = precise.variance(state)
        assert abs(found.value - exact.variance(state)) < default.variance(state).error + 3 * found.error


@settings(max_examples=8)
@given(st.floats(-9, 9), st.floats(-5, 5))
def test_units_do_not_matter(length, frequency):
    size, omega = 10.0**length, 10.0**frequency
    system = rv.oscillator(
        0.3 * omega * v + omega**2 * x**3 / size**2, rv.WhiteNoise(0.6 * size**2 * omega**3)
    )
    result = rv.stationary.simulation(system, seed=1)
    assert scores(result.variance(v), (size * omega) ** 2) < 4.5
    assert 0.02 < result.dt * omega < 0.3


def test_the_first_moments_after_a_quiet_start_are_not_biased():
    times = np.array([0, 0.01, 0.3, 5])
    result = rv.transient.simulation(rv.oscillator(0, rv.WhiteNoise(3)), times, paths=200_000, seed=1).mean(
        x**2
    )
    assert float(result[0]) == 0
    assert (scores(result[1:], times[1:] ** 3) < 4).all()


def test_a_fast_harmonic_load_sets_the_step():
    times = np.array([1.0, 7.0])
    path = rv.transient.sample_paths(rv.oscillator(x, sp.cos(200 * t)), times)[x][:, 0]
    assert path == pytest.approx((np.cos(times) - np.cos(200 * times)) / (200**2 - 1), rel=1e-3)


@pytest.mark.parametrize(
    "expression",
    [
        sp.Piecewise((x, (x > 0) | (y < -1)), (y**-2, ~(x < -1)), (2, True)),
        sp.Max(x, y, 0.1) - sp.Min(x * y, 0) + sp.sign(y) * sp.Heaviside(x) + sp.floor(x),
        abs(x) ** 0.3 * sp.tanh(y) + sp.sqrt(1 + x**2) ** 3 + sp.exp(-(y**2)) / (2 + sp.sin(x)) + 2**x,
        x**5 * y - 3 * x**2 * y**2 + x * y + sp.pi * y + sp.sqrt(2) + sp.atan2(x, y) + sp.erf(x),
    ],
    ids=["piecewise", "steps", "powers", "polynomial"],
)
def test_compiled_expressions_have_sympys_values(expression):
    for a, b in np.random.default_rng(1).normal(0, 1.5, (8, 2)):
        system = rv.System([x, y, q], [0, 0, expression], initial={x: a, y: b})
        value = rv.transient.sample_paths(system, [1.0], dt=1)[q].item()
        assert value == pytest.approx(float(expression.subs({x: a, y: b})))


def test_a_sweep_compiles_once_and_another_process_finds_it_on_disk(tmp_path):
    import os
    import subprocess
    import sys

    script = """
import sys, randvib_lib as rv
from randvib_lib import x, v
for eps, c in [(0.2, 1), (1, 0.5), (10.0, 2), (-0.001, 0.3)]:
    rv.transient.simulation(rv.oscillator(c * v + x + eps * x**3, rv.WhiteNoise(c)), [1], paths=10, dt=0.1)
(module,) = [m for name, m in sys.modules.items() if name.startswith("randvib_kernel_")]
print(module.flow.cache_hits)
"""
    environment = os.environ | {"RANDVIB_CACHE": str(tmp_path / "a cache")}
    hits = [
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip()
        for _ in range(2)
    ]
    assert hits == ["0", "1"]


@pytest.mark.parametrize("load", [rv.WhiteNoise(1), rv.Pulses(1, stats.norm())], ids=["white", "impulses"])
def test_a_path_that_blows_up_is_reported(load):
    system = rv.oscillator(0.1 * v + x - x**3, load)
    for options in ({}, {"dt": 0.05}):
        with pytest.raises(rv.Breakdown, match="blew up"):
            rv.transient.simulation(system, [50], paths=500, seed=1, **options)
    with pytest.raises(rv.NoStationaryState, match="escapes"):
        rv.stationary.simulation(system, seed=1)
