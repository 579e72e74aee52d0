import numpy as np
import pytest

from randvib_lib.passage._rice import volterra


def test_scalar_equation_with_a_known_solution():
    # y = 1 - int (t - s) y ds is solved by cos t. The error falls faster than the trapezoidal rule's.
    errors = []
    for size in (51, 101):
        times = np.linspace(0, 5, size)
        kernel = np.triu(times - times[:, None]) + volterra.DIAGONAL_LAG * times[1] * np.eye(size)
        errors.append(
            np.abs(volterra.solve_scalar(np.ones(size), kernel, times[1]) - np.cos(times))[4:].max()
        )
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] > 6


def test_vector_equation_with_a_known_solution():
    # A constant kernel that turns the solution at unit rate.
    turn, step, size = np.array([[0.0, -1], [1, 0]]), 0.02, 150
    times = step * np.arange(size)
    free = np.tile([1.0, 0.0], (size, 1))
    general = np.array(list(volterra.march(free, lambda _, lags: np.tile(turn, (lags.size, 1, 1)), step)))
    assert general == pytest.approx(np.column_stack([np.cos(times), np.sin(times)]), abs=2e-4)


def test_blocks_give_what_single_steps_give():
    random, step, size = np.random.default_rng(1), 0.05, 150
    free, shape = random.normal(size=(size, 3)), random.normal(size=(3, 3))

    def kernel(lags):
        return np.cos(lags[:, None, None] * shape)

    blocked = list(volterra.march_convolution(lambda indices: free[indices.astype(int)], kernel, step, size))
    plain = list(volterra.march(free, lambda _, lags: kernel(lags), step))
    assert np.array(blocked) == pytest.approx(np.array(plain), rel=1e-9, abs=1e-9)


def test_interpolation_keeps_tiny_values_accurate():
    grid, times = np.linspace(0, 30, 61), np.array([0.3, 7.77, 30])
    values, integrals = volterra.between_points(grid, np.exp(2 * grid - 60), lambda t: np.exp(2 * t), times)
    assert values == pytest.approx(np.exp(2 * times - 60), rel=1e-9, abs=0)
    assert integrals == pytest.approx(np.exp(-60) * np.expm1(2 * times) / 2, rel=1e-6, abs=0)
