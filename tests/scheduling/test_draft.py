import itertools

import numpy as np
import pandas as pd
import pytest
from networks import add_job, one_bus, two_jobs, write_jobs

from pypsa_jumuc import InputError, tuning
from pypsa_jumuc.api.adequacy import adequacy
from pypsa_jumuc.api.draft import draft
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.rules import MaxLolp

UNITS = list("ABCD")


def fleet(seed, hours=8):
    """Four units with a job each, on one bus: here the coarse model is the exact one."""
    random = np.random.default_rng(seed)
    n = one_bus(random.uniform(40, 130, hours).round())
    sizes, prices = random.choice([30, 50, 70], 4), random.uniform(5, 60, 4).round()
    rates = random.choice([0.02, 0.1], 4)
    n.add("Generator", UNITS, bus="a", p_nom=sizes, marginal_cost=prices, forced_outage_rate=rates)
    n.add("Generator", "backup", bus="a", p_nom=60, marginal_cost=100)
    for name in UNITS:
        add_job(n, name, random.integers(1, 4))
    return n


def by_enumeration(n, crews, max_lolp=1.0):
    """The least cost of any calendar within the limits."""
    units, load = n.generators.sort_values("marginal_cost"), n.loads_t.p_set.town.to_numpy()
    rates, hours, cost = units.forced_outage_rate.fillna(0).to_numpy(), np.arange(len(load)), {}
    failed = np.array(list(itertools.product([0, 1], repeat=len(units))))
    chance = np.where(failed, rates, 1 - rates).prod(axis=1)
    for out in failed:
        sizes = units.p_nom.to_numpy() * (1 - out)
        output = np.clip(load[:, None] - (sizes.cumsum() - sizes), 0, sizes)
        value = output @ units.marginal_cost.to_numpy() + 3000 * (load - output.sum(axis=1))
        lolp = chance @ (((1 - failed) @ sizes)[:, None] < load)
        cost[tuple(out)] = np.where(
            (lolp <= max_lolp + 1e-12) & (out.sum() <= crews), value, np.inf
        )
    spans = [
        [(s <= hours) & (hours < s + d) for s in range(len(load) - int(d) + 1)]
        if d
        else [hours < 0]
        for d in units.maintenance_duration * units.maintainable
    ]
    return min(
        sum(
            cost[tuple(out)][t] for t, out in enumerate(np.transpose(calendar).astype(int).tolist())
        )
        for calendar in itertools.product(*spans)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_draft_is_close_to_the_best_and_changes_nothing(seed, caplog):
    n = fleet(seed)
    before = n.copy()
    calendar = draft(n, crews=2)
    assert calendar.summary.coarse_cost == pytest.approx(by_enumeration(n, 2), rel=0.01)
    assert sorted(calendar.name) == UNITS and calendar.summary.proven is False
    assert "unproven" in caplog.text
    assert n.equals(before) and not n.meta


@pytest.mark.parametrize("seed", range(4))
def test_max_lolp_is_exact_in_the_plan_and_kept_in_the_draft(seed, monkeypatch):
    n = fleet(seed)
    limit = 0.9 * draft(n).summary.highest_lolp
    best = by_enumeration(n, 4, limit)
    if seed % 2:  # The covers are then found only as plans break them.
        monkeypatch.setattr(MaxLolp, "small_covers", lambda *_: [])
    if np.isinf(best):
        for call in (draft, type(n).jumuc_optimize):
            with pytest.raises(InputError, match="max_lolp"):
                call(n, max_lolp=limit)
        return
    calendar = draft(n, max_lolp=limit)
    assert calendar.adequacy.lolp.max() <= limit and calendar.summary.coarse_cost >= best - 1e-6
    assert n.jumuc_optimize(max_lolp=limit, gap=1e-6, time_limit=60) == ("ok", "optimal")
    assert n.objective == pytest.approx(best)
    assert adequacy(n).lolp.max() <= limit and n.jumuc.validate().empty


def test_lifted_covers_cut_off_no_safe_set_of_outages():
    n = one_bus([100, 150, 200, 260])
    names = list("uvwxyz")
    n.add("Generator", names, bus="a", p_nom=[50, 50, 50, 80, 80, 20], forced_outage_rate=0.03)
    for name in names:
        add_job(n, name, 1)
    rule = MaxLolp(read_study(n, {"max_lolp": 0.1}))
    patterns = [np.array(out) for out in itertools.product([False, True], repeat=6)]
    calendars = [np.outer(out, when) for out in patterns for when in np.eye(4, dtype=bool)]
    covers = [cover for out in calendars for cover in rule.broken_by(out)]
    assert any(len(cover.jobs) > cover.most + 1 for cover in covers)
    for found in (covers, rule.small_covers(np.ones((6, 4), bool))):
        for out, period in itertools.product(patterns, range(4)):
            cut_off = any(period in c.periods and out[list(c.jobs)].sum() > c.most for c in found)
            assert cut_off == (rule.excess(np.flatnonzero(out))[period] > 0)


def test_a_draft_over_many_snapshots_meets_every_job_rule(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EXCHANGES", 4)
    n = one_bus(60 + 40 * np.sin(np.arange(240) / 30))
    n.add("Generator", UNITS, bus="a", p_nom=60, marginal_cost=[10, 20, 30, 40])
    at = n.snapshots
    jobs = [
        {"name": "A", "duration": 50, "start_every": 24},
        {"name": "A", "duration": 7, "start": at[33], "fixed": True, "unavailable": 20},
        {"name": "B", "duration": 30, "after": "A", "gap_after": 17},
        {"name": "C", "duration": 11, "events": 3, "spacing": 40},
        {"name": "D", "duration": 20, "start": at[123]},
        {"name": "D", "duration": 20, "cost": 500, "skip_cost": 100},
    ]
    write_jobs(n, pd.DataFrame(jobs).assign(component="Generator"))
    calendar = draft(n, crews=1, time_limit=60)
    first, last = (at.get_indexer(calendar[edge]) for edge in ("start", "end"))
    order = np.argsort(first)
    assert (first[order][1:] > last[order][:-1]).all()
    a, b, c, d = ((calendar.name == name).to_numpy() for name in UNITS)
    assert first[a][0] % 24 == 0 and first[a][1] == 33
    assert first[b][0] - last[a].max() - 1 >= 17
    assert c.sum() == 3 and (first[c][1:] - last[c][:-1] - 1 >= 40).all()
    assert list(calendar.shift_hours[d]) == [first[d][0] - 123] and calendar.skipped == [
        "Generator:D#2"
    ]


def test_a_job_that_gains_nothing_by_a_move_stays():
    n = two_jobs()
    n.generators["maintenance_reported_start"] = pd.Series(n.snapshots[[3, 1]], ["A", "B"])
    assert list(draft(n).shift_hours) == [0, 0]


def test_a_conflict_names_its_jobs_and_rules():
    n = two_jobs([50, 50, 50])
    add_job(n, "backup", 1, crews=0)
    with pytest.raises(InputError, match=r"of A \(2 h\) and B \(2 h\) cannot fit") as refusal:
        draft(n, crews=1, max_unavailable=500)
    assert "(crews)" in str(refusal.value) and "max_unavailable" not in str(refusal.value)


def test_a_network_without_jobs_has_an_empty_draft():
    n = one_bus([10, 20])
    n.add("Generator", "gas", bus="a", p_nom=np.inf, marginal_cost=3)
    calendar = draft(n, reserve_factor=1.1, max_lolp=0.1)
    assert calendar.empty and calendar.summary.coarse_cost == pytest.approx(90)
