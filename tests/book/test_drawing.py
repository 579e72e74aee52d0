import numpy as np
import pytest
from matplotlib.figure import Figure

from randvib_lib.book import sketch, style


@pytest.mark.parametrize(
    ("end", "corners"),
    [((2, 0), [[0, -0.3], [2, 0]]), ((0, -2), [[-0.3, -2], [0, 0]])],
    ids=["floor", "wall"],
)
def test_the_ground_is_hatched_on_its_right(end, corners):
    ax = Figure().subplots()
    sketch.ground(ax, (0, 0), end)
    np.testing.assert_allclose(ax.dataLim.get_points(), corners, atol=1e-12)


@pytest.mark.parametrize("part", [sketch.spring, sketch.damper])
def test_a_link_joins_its_two_ends(part):
    ax = Figure().subplots()
    part(ax, 1, 4, 2)
    assert [*ax.lines[0].get_xydata()[0], *ax.lines[-1].get_xydata()[-1]] == [1, 2, 4, 2]


def test_a_short_logarithmic_axis_has_plain_labels():
    ax = Figure().subplots()
    ax.set(yscale="log", ylim=(0.15, 0.7))
    style.log_ticks(ax.yaxis)
    labels = [label for label in ax.get_yticklabels(which="both") if 0.15 < label.get_position()[1] < 0.7]
    assert [label.get_text() for label in labels if label.get_text()] == ["0.2", "0.5"]
