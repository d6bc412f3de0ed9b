"""The map, and the figure of headroom."""

import io

import numpy as np
import pytest
import ring
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pypsa_jumuc import InputError
from pypsa_jumuc.results.plot.grid_layout import GridLayout


def axes():
    return Figure().add_subplot()


def marks(ax):
    handles = zip(*ax.get_legend_handles_labels(), strict=True)
    return {label: np.round(points.get_offsets(), 2).tolist() for points, label in handles}


def test_the_map_marks_the_outage_and_the_single_circuits_that_it_leaves():
    ax = ring.plan().jumuc.plot.map(ax=axes())
    assert ax.get_title("left") == "The grid at Wed 2025-01-15 00:00"
    assert marks(ax)["out"] == [[2, 1.5]]
    assert marks(ax)["single circuit"] == [[1.5, 1], [1.5, 2], [1, 1.5]]
    (lines,) = (drawn for drawn in ax.collections if isinstance(drawn, LineCollection))
    assert [dashes is not None for _, dashes in lines.get_linestyle()] == [
        False,
        True,
        False,
        False,
    ]
    # All of coal's 50 MW go through ab, which takes 100.
    assert lines.get_linewidth() == pytest.approx([1 + 3.5 * 0.5, 1, 1, 1])


def test_the_map_of_a_chosen_time_marks_units_and_contingencies():
    ax = ring.plan().jumuc.plot.map("2025-01-09 12:00", axes())
    assert marks(ax) == {
        "its loss binds": [[1.3, 1]],
        "at its limit after that loss": [[1, 1.7]],
        "unit or storage out": [[1, 2]],
    }
    ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize(("snapshot", "words"), [("2030-01-01", "not cover"), (3, "Give a time")])
def test_the_map_refuses_a_time_outside_the_plan(snapshot, words):
    with pytest.raises(InputError, match=words):
        ring.plan().jumuc.plot.map(snapshot)


def test_the_map_needs_coordinates(planned):
    with pytest.raises(InputError, match="no coordinates"):
        planned.jumuc.plot.map()


def test_parallel_lines_lie_apart_and_buses_without_a_place_are_left_out():
    n = ring.requested()
    n.buses["y"] += 50
    n.add("Bus", ["battery", "unknown"], x=[0, np.nan])
    n.add("Link", "charger", bus0="a", bus1="battery")
    n.add("Line", "ba", bus0="b", bus1="a", x=1)
    layout = GridLayout(n)
    assert (len(layout.buses), len(layout.branches)) == (4, 5)
    assert layout.segments[0, 0, 1] < 51 < layout.segments[4, 0, 1]


@pytest.mark.parametrize("freq", ["D", "W"])
def test_the_figure_of_headroom_shows_the_table(freq):
    steps = ring.plan().jumuc.plot.headroom(freq, axes()).patches[-1].get_data()
    days = [120, 120, 120, 110, 120, 70, 70, 120, 120, 120, 120, 120, 20, 120]
    assert steps.values.tolist() == {"D": days, "W": [70, 20]}[freq]
    assert set(np.diff(steps.edges)) == {14 / len(steps.values)}
