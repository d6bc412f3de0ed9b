"""Rows that follow each other between snapshots: one outage in steps."""

import numpy as np
import pandas as pd
import pytest
from networks import solve, two_plants

from pypsa_jumuc import InputError


def add_steps(n, *steps, **columns):
    """Each step is its start and its return in hours, and the MW that coal loses."""
    begin, back, lost = zip(*steps, strict=True)
    start, end = (n.snapshots[0] + pd.to_timedelta(hours, "h") for hours in (begin, back))
    table = pd.DataFrame(
        {"name": "coal", "start": start, "end": end, "unavailable": lost} | columns
    )
    return n.jumuc.add_requests(table, end_is="return")


def lost(n):
    """Coal runs as far as it can, so its output shows the loss."""
    return (n.loads_t.p_set.sum(axis=1).clip(upper=100) - n.generators_t.p.coal).round(6).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_each_snapshot_loses_the_most_that_any_row_takes_in_it(seed):
    random, n = np.random.default_rng(seed), two_plants([100] * 8)
    edges = np.sort(random.choice(np.arange(-6, 40), 8, replace=False)) / 4
    steps = list(zip(edges, edges[1:], random.integers(1, 10, 7) * 10, strict=False))
    add_steps(n, *(steps[row] for row in random.permutation(7)))
    solve(n, maintenance="reported")
    touching = [[mw for begin, back, mw in steps if begin < t + 1 and back > t] for t in range(8)]
    assert lost(n) == [max(own, default=0) for own in touching]


@pytest.mark.parametrize("pieces", [False, True])
def test_steps_move_as_one_and_keep_their_order(pieces):
    """Apart, the deep step would take the last hour, and the shallow one the first two."""
    n = two_plants([70, 70, 100, 100, 100, 60, 90, 20])
    add_steps(n, (2, 3.5, 30), (3.5, 4, 80), shift_cost=[1, 2])
    assert n.jumuc.jobs[["duration", "follows"]].to_numpy().tolist() == [[1, False], [1, True]]
    n.jumuc_optimize(pieces=pieces)
    assert [start.hour for start in n.jumuc.schedule.start] == [6, 7]
    assert n.objective == pytest.approx(610 * 10 + 20 * 40 + 4 * 3)
    assert n.jumuc.validate().empty


def test_the_draft_and_the_reasons_take_the_steps_as_one():
    n = two_plants([70, 70, 100, 100, 100, 60, 90, 20])
    add_steps(n, (2, 3.5, 30), (3.5, 4, 80))
    assert [start.hour for start in n.jumuc.draft().start] == [6, 7]
    solve(n)
    first, second = n.jumuc.explain().itertuples()
    assert first.saving == pytest.approx((30 + 80 - 20) * 40)
    assert "coal#2 is the next step of coal" in second.reason


def test_steps_that_gain_nothing_stay():
    n = two_plants([10] * 8)
    add_steps(n, (2, 3.5, 30), (3.5, 5, 80))
    solve(n)
    assert not n.jumuc.schedule.shift_hours.any()
    assert not n.jumuc.draft().shift_hours.any()


def test_rows_that_meet_at_a_snapshot_are_steps_only_under_one_ticket():
    n = two_plants([100] * 8)
    assert not add_steps(n, (1, 2, 30), (2, 3, 80)).follows.any()
    n = two_plants([100] * 8)
    assert add_steps(n, (1, 2, 30), (2, 3, 80), id="T1").follows.tolist() == [False, True]


def test_a_later_ticket_becomes_a_step_and_gives_its_snapshot_back():
    n = two_plants([100] * 6)
    add_steps(n, (1, 2.5, 30), id="a", fixed=True)
    add_steps(n, (2.5, 2.75, 10), (2.75, 4, 80), id=["b", "c"])
    solve(n)
    assert lost(n) == [0, 30, 80, 80, 0, 0]
    n.jumuc.remove_jobs("c")
    solve(n)
    assert lost(n) == [0, 30, 30, 0, 0, 0]


def test_steps_are_skipped_as_one():
    n = two_plants([100] * 4)
    add_steps(n, (0, 1.5, 1), (1.5, 3, 80), skip_cost=[500, 100])
    solve(n)
    assert n.jumuc.skipped.cost.tolist() == [500, 100]


@pytest.mark.parametrize(("step", "overlap"), [(1, 7), (2, 6), (4, 4)])
@pytest.mark.slow(after=1)
def test_steps_hold_together_across_windows(step, overlap):
    n = two_plants([100, 100, 100, 60, 20, 20, 50, 100, 100, 100])
    add_steps(n, (0, 1.5, 40), (1.5, 3, 80), (3, 4, 50))
    for first in range(0, 10, step):
        solve(n, snapshots=n.snapshots[first : first + step + overlap])
    assert n.generators_t.maintenance.coal.tolist() == [0, 0, 0, 1, 1, 1, 1, 0, 0, 0]
    assert not any(lost(n))


def test_steps_across_the_end_of_a_window_keep_their_dates():
    n = two_plants([10, 10, 100, 100, 100, 10])
    add_steps(n, (2, 2.5, 90), (2.5, 4.5, 30), (4.5, 5, 60))
    for window in (slice(0, 3), slice(3, 4), slice(4, 6)):
        solve(n, snapshots=n.snapshots[window])
    assert lost(n) == [0, 0, 90, 30, 60, 0]


def test_a_conflict_names_the_steps():
    n = two_plants([50] * 6)
    add_steps(n, (0, 1.5, 30), (1.5, 3, 80))
    with pytest.raises(InputError, match="coal#2 is the next step of coal"):
        n.jumuc_optimize(max_unavailable=[80, 80, 0, 30, 0, 0])


def test_validate_objects_to_steps_that_lie_apart():
    n = two_plants([100, 100, 100, 100, 10, 100, 10])
    add_steps(n, (0, 1, 90), (1, 2, 90))
    solve(n)
    n.meta["jumuc_jobs"]["jobs"][1]["follows"] = True
    assert "follows" in n.jumuc.validate().rule.tolist()


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_exported_steps_read_back_as_steps(tmp_path, name):
    n, again = two_plants([100] * 8), two_plants([100] * 8)
    add_steps(n, (2, 3.5, 30), (3.5, 6, 80), cost=[5, 6])
    solve(n)
    again.jumuc.add_requests(n.jumuc.export_schedule(tmp_path / name))
    pd.testing.assert_frame_equal(again.jumuc.jobs, n.jumuc.jobs)


def test_rows_before_long_snapshots_keep_the_unit_out_until_the_start():
    n = two_plants([100] * 2)
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=2, freq="3h"))
    n.snapshot_weightings.loc[:] = 3.0
    n.loads_t.p_set.loc[:] = 100.0
    n.generators.loc["coal", ["p_init", "ramp_limit_up"]] = 100, 0.3
    add_steps(n, (-4, -2, 100), (-2, 0, 100))
    solve(n)
    assert n.generators_t.p.coal.tolist() == pytest.approx([30, 60])
