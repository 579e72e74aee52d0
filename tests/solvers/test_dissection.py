import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import randvib_lib as rv
from randvib_lib import v, x
from randvib_lib.solvers.grid.dynamics import Dynamics
from randvib_lib.solvers.grid.generator import Generator
from randvib_lib.solvers.grid.mesh import Mesh

SYSTEMS = [
    rv.oscillator(0.1 * v + x + x**3, rv.WhiteNoise(0.2)),
    # One noise on both states joins each cell to its diagonal neighbours too.
    rv.System([x, v], [v - x, -sp.sin(x) - v], [0.5, 1]),
]


@pytest.mark.parametrize("system", SYSTEMS, ids=["oscillator", "mixed derivative"])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 7), st.integers(1, 7), st.integers(2, 4), st.sampled_from([0.01, 3.0, 0.3 + 2j]))
def test_the_resolvent_is_the_dense_inverse_on_any_mesh(system, rows, columns, degree, shift):
    random = np.random.default_rng(rows + 10 * columns)
    edges = [np.cumsum(random.uniform(0.2, 1, cells + 1)) - 0.3 * cells for cells in (rows, columns)]
    generator = Generator(Dynamics(system, "a test"), Mesh(edges, degree))
    right = random.standard_normal(generator.mesh.size)
    dense = np.linalg.solve(shift * np.eye(right.size) - generator._local.toarray(), right)
    found = generator.resolvent(shift)(np.append(right, 0))[:-1]
    assert np.abs(found - dense).max() < 1e-9 * np.abs(dense).max()
