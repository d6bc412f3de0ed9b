"""Each rule of the job table moves the plan to a value on paper, and is named in a conflict."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, one_bus, solve, write_jobs

from pypsa_jumuc import InputError
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.model.build import build_model, build_without_calendar
from pypsa_jumuc.rules import Periods, RuleBook, job_rows
from pypsa_jumuc.rules.job_columns import OUT

LOAD = (10, 20, 30, 40, 50, 60)
BASE = 10 * sum(LOAD)
TIMES = ("start", "earliest", "latest")


def with_jobs(n, *jobs):
    """Times are hours from the first snapshot."""
    rows = [
        {"component": "Generator", "name": "A"}
        | {k: n.snapshots[0] + pd.Timedelta(hours=v) if k in TIMES else v for k, v in job.items()}
        for job in jobs
    ]
    write_jobs(n, pd.DataFrame(rows))
    return n


def plant(*jobs, load=LOAD, **attributes):
    """Each MW that A cannot give costs 10 more. B is never needed."""
    n = one_bus(load)
    n.add("Generator", "A", bus="a", p_nom=60, marginal_cost=10, **attributes)
    n.add("Generator", ["backup", "B"], bus="a", p_nom=[200, 30], marginal_cost=[20, 90])
    return with_jobs(n, *jobs)


def out(n, name="A", component="Generator"):
    return np.flatnonzero(n.c[component].dynamic["maintenance"][name]).tolist()


B_FIRST = {"name": "B", "duration": 1, "start": 0, "fixed": True}
PARTIAL = {"duration": 2, "unavailable": 40, "fixed": True}
CASES = {
    "two jobs do not overlap": ([{"duration": 1}, {"duration": 2}], {}, 600, [0, 1, 2]),
    "each job has its own loss": (
        [{"duration": 1}, {"duration": 2, "unavailable": 30}], {}, 100, [0, 1, 2],
    ),
    "fixed losses add up": (
        [PARTIAL | {"start": 2, "unavailable": 10}, PARTIAL | {"start": 3}], {}, 600, [2, 3, 4],
    ),
    "but to no more than all": (
        [PARTIAL | {"start": 2}, PARTIAL | {"start": 3}], {}, 100 + 400 + 300, [2, 3, 4],
    ),
    "a free job avoids a fixed one": (
        [PARTIAL | {"start": 0}, {"duration": 1}], {}, 300, [0, 1, 2],
    ),
    "in progress": ([{"duration": 4, "start": -2}], {}, 300, [0, 1]),
    "past the end": ([{"duration": 4, "start": 4}], {}, 1100, [4, 5]),
    "cadence": ([{"duration": 1, "earliest": 1, "start_every": 3}], {}, 400, [3]),
    "gap": ([B_FIRST, {"duration": 1, "after": "B", "gap_after": 2}], {}, 400, [3]),
    "spacing": ([{"duration": 1, "events": 2, "spacing": 2}], {}, 100 + 400, [0, 3]),
    "first event fixed": (
        [{"duration": 1, "events": 2, "start": 2, "fixed": True}], {}, 300 + 400, [2, 3],
    ),
    "skipped": ([{"duration": 2, "skip_cost": 299}], {}, 299, []),
    "not skipped": ([{"duration": 2, "skip_cost": 301}], {}, 300, [0, 1]),
    "nobody waits for a skipped job": (
        [B_FIRST | {"skip_cost": 7}, {"duration": 1, "after": "B"}], {}, 107, [0],
    ),
    "cap": ([B_FIRST, {"duration": 1}], {"max_unavailable": 89}, 200, [1]),
    "cap on lost MW": (
        [B_FIRST, {"duration": 1, "unavailable": 59}], {"max_unavailable": 89}, 90, [0],
    ),
}  # fmt: skip


@pytest.mark.parametrize("committable", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_rule_gives_the_value_on_paper(case, committable):
    jobs, options, extra, hours = CASES[case]
    n = plant(*jobs, committable=committable)
    assert solve(n, **options).upper_bound == pytest.approx(BASE + extra)
    assert out(n) == hours
    if committable:
        assert n.jumuc.assess().upper_bound == pytest.approx(BASE + extra)


def test_barred_dates():
    n = plant({"duration": 2})
    n.generators_t["maintenance_allowed"] = pd.DataFrame({"A": [1, 0, 1, 1, 1, 1.0]}, n.snapshots)
    assert solve(n).upper_bound == pytest.approx(BASE + 700)


def test_an_outage_in_progress_is_no_start():
    n = plant({"duration": 3, "start": -2}, {"duration": 1})
    solve(n)
    assert n.generators_t.maintenance_start.A.tolist() == [0, 1, 0, 0, 0, 0]


def test_assess_tells_an_assets_jobs_apart_by_the_stored_plan():
    small = {"duration": 1, "unavailable": 10, "start": 0, "fixed": True}
    n = plant(small, {"duration": 1, "start": 3, "fixed": True})
    assert solve(n).upper_bound == n.jumuc.assess().upper_bound == pytest.approx(BASE + 400)
    assert n.jumuc.simulate(1).cost.tolist() == pytest.approx([BASE + 400])
    n.generators_t.maintenance["A"] = 0.0
    with pytest.raises(InputError, match="Generator 'A': there is no maintenance"):
        n.jumuc.assess()


@pytest.mark.parametrize(
    ("component", "size", "job", "saving"),
    [
        ("StorageUnit", {"p_nom": 10}, {"start": 1}, 900),
        ("StorageUnit", {"p_nom": 10}, {"start": 0, "unavailable": 6}, 4 * 90),
        ("StorageUnit", {"p_nom": 10}, {"start": 2}, 0),
        ("Store", {"e_nom": 10}, {"start": 1}, 900),
        ("Store", {"e_nom": 10}, {"start": 0}, 0),
        ("Store", {"e_nom": 10, "e_initial": 10}, {"start": 2}, 100),
    ],
)
def test_storage_stands_still_and_keeps_its_level(component, size, job, saving):
    """It fills at 10 in the first hour, and saves 100 in the last."""
    n = one_bus([10, 20, 30])
    n.add("Generator", ["cheap", "dear"], bus="a", p_nom=[20, 50], marginal_cost=[10, 100])
    n.add(component, "A", bus="a", **size)
    with_jobs(n, {"component": component, "duration": 1, "fixed": True} | job)
    assert solve(n).upper_bound == pytest.approx(500 + 1000 - saving)
    assert out(n, component=component) == [job["start"]]


@pytest.mark.parametrize(
    ("component", "size"), [("Store", "e_nom"), ("StorageUnit", "p_nom"), ("Generator", "p_nom")]
)
def test_an_unlimited_asset_cannot_take_a_job(component, size):
    n = one_bus([10, 20])
    n.add(component, "A", bus="a", **{size: np.inf})
    with pytest.raises(InputError, match=f"'A'.*{size}"):
        with_jobs(n, *[{"component": component, "duration": 1}] * 2).jumuc_optimize()


def test_two_jobs_on_an_uncertain_generator():
    n = plant({"duration": 1}, {"duration": 1, "unavailable": 30}, load=(50, 50, 50))
    n.generators["forecast_error"] = [1 / 3, 0, 0]
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(
        3000 - 10 * (40 + 20), rel=2e-6
    )


def test_a_limit_on_unserved_energy_holds_in_every_scenario():
    n = one_bus([50, 50], shedding_cost=30, forecast_error=0.2)
    n.add("Generator", ["cheap", "dear"], bus="a", p_nom=50, marginal_cost=[10, 100])
    summary = solve(n, load_budget=1, max_unserved_energy=5)
    assert summary.upper_bound == pytest.approx(1000 + 5 * 30 + 15 * 100, rel=2e-6)
    assert n.jumuc.assess().shed_energy == pytest.approx(5)


@pytest.mark.parametrize(
    ("load", "job", "running"),
    [(20, None, 2), (35, None, 3), (55, None, 4), (10, 45, 2), (18, 45, 3), (45, 25, 3)],
)
def test_the_reserve_holds_without_the_largest_running_unit(load, job, running):
    """Units of 60, 30, 20 and 20 MW, in the order of their stand-by cost. A job takes from A."""
    n = one_bus([load])
    n.add(
        "Generator", list("ABCD"), bus="a", p_nom=[60, 30, 20, 20], committable=True,
        stand_by_cost=[1, 100, 10_000, 20_000],
    )  # fmt: skip
    n.loads["shedding_cost"] = 1e5
    if job:
        with_jobs(n, {"duration": 1, "unavailable": job})
    cost = solve(n, cover_largest_unit=True).upper_bound
    assert cost == pytest.approx(
        {(18, 45): 10_100}.get((load, job), sum([1, 100, 1e4, 2e4][:running]))
    )


@pytest.mark.parametrize(
    ("jobs", "options", "words"),
    [
        ([{"duration": 4}, {"duration": 3}], {}, ["A (4 h) and A#2 (3 h)", "may not overlap"]),
        (
            [B_FIRST, {"duration": 3, "start_every": 4}], {"crews": 1},
            ["every 4 h", "B starts as requested", "(crews)"],
        ),
        (
            [{"name": "B", "duration": 1}, {"duration": 2, "after": "B", "gap_after": 4}], {},
            ["A must wait for B, and then 4 h more"],
        ),
        (
            [B_FIRST, {"duration": 1, "events": 2, "spacing": 4}], {"max_unavailable": 60},
            ["A (2 x 1 h)", "lie 4 h apart", "60 MW may be out at once (max_unavailable)"],
        ),
        (
            [{"duration": 1, "earliest": 3}], {"cover_largest_unit": True},
            ["A must lie between", "(cover_largest_unit)"],
        ),
    ],
)  # fmt: skip
def test_a_conflict_names_its_rules(jobs, options, words):
    with pytest.raises(InputError) as error:
        plant(*jobs).jumuc_optimize(**options)
    assert [word for word in words if word not in str(error.value)] == []


def test_an_outage_waits_for_the_up_time():
    n = plant({"duration": 4}, committable=True, min_up_time=4, up_time_before=1)
    with pytest.raises(InputError, match="A is off during its outage, but must first complete"):
        n.jumuc_optimize()


@pytest.mark.parametrize("unavailable", [6, 60])
def test_the_user_sees_pypsas_names_and_the_shedding(unavailable):
    def own_rules(n, snapshots):
        m = n.model
        assert n.generators.maintainable.A
        m.add_constraints(m["Generator-maintenance"].sel(name="A", snapshot=snapshots[1]) == 0)
        m.add_constraints(m["Generator-maintenance_start"].sel(snapshot=snapshots[2]).sum() == 0)
        m.add_constraints(m["Generator-maintenance_status"].sum() <= 0)
        m.add_constraints(m["Load-shedding"].sel(snapshot=snapshots[5]).sum() >= 1)

    n = plant({"duration": 1, "earliest": 1, "unavailable": unavailable}, committable=True)
    summary = solve(n, extra_functionality=own_rules)
    assert summary.upper_bound == pytest.approx(BASE + 400 + 2990)


@pytest.mark.parametrize("events", [1, 2])
def test_differences_give_the_same_outage_as_sums(events, monkeypatch):
    monkeypatch.setattr(job_rows, "_LONGEST_SUM", 0)
    n = plant({"duration": 2, "events": events, "earliest": 1, "spacing": 1})
    assert solve(n).upper_bound == pytest.approx(BASE + [500, 1600][events - 1])


def test_the_calendar_is_linear_in_the_snapshots():
    def entries(hours, **attributes):
        n = one_bus([1] * hours)
        n.add("Generator", "A", bus="a", p_nom=1)
        add_job(n, "A", hours / 4, **attributes)
        study = read_study(n, {})
        return RuleBook(study).calendar_model(Periods.of_each_snapshot(study)).matrix().nnz

    assert entries(8000) < 5 * 8000
    assert entries(8000, start_every=2000) < 2 * 8000 + 10


def test_without_a_calendar_an_outage_is_a_free_binary():
    study = read_study(plant({"duration": 2, "cost": 99}, committable=True), {"crews": 0})
    built = build_without_calendar(study)
    columns = built.columns_of(OUT, study.jobs[0])
    assert len(set(columns)) == 6 and built.problem.x.integer[columns].all()
    assert not built.problem.x.cost.any() and not built.problem.outage_starts
    x = np.zeros(len(built.problem.x))
    x[columns[::2]] = x[built.layout.in_x(built.model.labels("Generator-shut_down", ["A"])[0])] = 1
    assert built.problem.first_stage().is_met_by(x)
    assert len(build_model(RuleBook(study)).problem.outage_starts[0]) == 5
