"""A re-plan or a check in pieces solves few of them again, and its bounds hold in one model."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import ask, one_bus, solve, triangle

from pypsa_jumuc.decomposition import division


def in_pieces(n, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(division, "SIZES", division.Sizes.forcing(4))
        assert n.jumuc_optimize(max_iterations=1, **{"gap": 1e-3} | options)[0] == "ok"
    return n


@pytest.fixture(scope="module")
def _secure():
    """Commitment, ramps, a cyclic battery, errors, N-1 and a line job, in five pieces."""
    n = triangle(rating=120, hours=20)
    n.generators.loc[["coal", "gas"], ["min_up_time", "ramp_limit_up", "ramp_limit_down"]] = (
        2,
        0.7,
        0.7,
    )
    n.add("StorageUnit", "battery", bus="b", p_nom=5, max_hours=2, cyclic_state_of_charge=True)
    job = {"duration": 2, "shift_cost": 900}
    ask(
        n,
        {"id": "g", "name": "gas", "start": 1, **job},
        {"id": "l", "name": "ab", "start": 13, **job},
    )
    return in_pieces(n, load_budget=1, renewable_budget=1, crews=1, contingencies="all")


@pytest.fixture
def secure(_secure, tune):
    tune(boundary_reach=2)
    return _secure.copy()


def replan(n, now=None, **options):
    """Returns how many pieces were solved again."""
    assert n.jumuc.replan(None if now is None else n.snapshots[now], **options)[0] == "ok"
    breaches, summary, paths = n.jumuc.validate(), n.jumuc.summary, n.meta["jumuc"]["paths"]
    assert breaches.empty, breaches.to_string()
    assert n.jumuc.assess().worst_case_cost <= summary.upper_bound * (1 + 1e-6)
    assert summary.lower_bound <= summary.upper_bound and "between the pieces" in summary.scope
    return paths["pieces"] - paths["pieces kept"]


def test_without_a_change_no_piece_is_solved_again(secure, tmp_path):
    secure.export_to_csv_folder(tmp_path / "plan")
    n = pypsa.Network(tmp_path / "plan")
    assert replan(n) == 0
    assert n.jumuc.summary.upper_bound == pytest.approx(secure.jumuc.summary.upper_bound)
    pd.testing.assert_frame_equal(
        n.generators_t.status,
        secure.generators_t.status,
        check_freq=False,
        check_names=False,
        check_column_type=False,
        check_index_type=False,
    )


def test_a_check_foretells_the_replan_which_solves_only_the_pieces_that_differ(secure):
    row = {"id": "c", "name": "coal", "start": secure.snapshots[9], "duration": 1, "fixed": True}
    row["latest"] = row["earliest"] = row["start"]
    found, before = secure.jumuc.check(pd.DataFrame([row])), secure.copy()
    secure.jumuc.add_requests(pd.DataFrame([row]))
    assert 1 <= replan(secure) <= 2
    added = secure.jumuc.compare(before).summary.added_upper_bound
    assert found.verdict[0] == "fits" and found.added_cost[0] == pytest.approx(added, rel=0.01)
    assert secure.generators_t.status.iloc[12:].equals(before.generators_t.status.iloc[12:])


@pytest.mark.slow
def test_one_change_after_another(secure):
    secure.loads_t.p_set.iloc[18] *= 1.05
    assert replan(secure, 2) <= 3
    ask(secure, {"id": "trip", "name": "coal", "start": 6, "duration": 1, "fixed": True})
    assert replan(secure, 6) <= 2
    assert secure.jumuc.schedule.id.tolist() == ["g", "trip", "l"]
    assert replan(secure, 6, load_budget=2) == 4


def test_a_first_piece_that_is_shorter_than_an_up_time_joins_the_next(secure):
    assert replan(secure, 3) == 1 and secure.meta["jumuc"]["paths"]["pieces"] == 4


def test_an_overrun_and_shed_load_each_move_one_job():
    n = one_bus([50] * 16)
    n.add("Generator", list("ABC"), bus="a", p_nom=60, marginal_cost=[10, 20, 30])
    job = {"duration": 2, "shift_cost": 100}
    ask(
        n,
        *(
            {"id": u, "name": u, "start": at, **job}
            for u, at in zip("ABC", (1, 5, 12), strict=True)
        ),
    )
    in_pieces(n, crews=1)
    ask(n, {"id": "A", "name": "A", "start": 1, "duration": 5})
    replan(n, 2)
    assert n.jumuc.schedule.shift_hours.tolist() == [0, 1, 0]
    n.loads_t.p_set.iloc[12] = 150
    replan(n, 2)
    assert n.jumuc.schedule.shift_hours.tolist() == [0, 1, 1] and n.jumuc.shedding.empty


def test_water_and_co2_keep_their_shares_until_those_shed_load():
    n = one_bus(np.repeat([40, 70, 60, 90], 4))
    n.add("Carrier", ["coal", "gas"], co2_emissions=[1.0, 0.0])
    n.add(
        "Generator",
        ["coal", "gas"],
        bus="a",
        p_nom=[90, 60],
        marginal_cost=[20, 50],
        carrier=["coal", "gas"],
    )
    n.add(
        "StorageUnit",
        "lake",
        bus="a",
        p_nom=20,
        max_hours=200,
        p_min_pu=0,
        inflow=5,
        cyclic_state_of_charge=True,
    )
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=300)
    whole = solve(n.copy()).upper_bound
    in_pieces(n, gap=1e-6)
    values, spent = n.jumuc.water_values(), n.generators_t.p.iloc[:5].sum() @ [20, 50]
    assert replan(n, 5) == 1
    assert n.jumuc.summary.upper_bound == pytest.approx(whole - spent)
    assert n.jumuc.water_values().iloc[0].tolist() == pytest.approx(values.iloc[0].tolist())
    ask(n, {"id": "trip", "name": "gas", "start": 9, "duration": 3, "fixed": True})
    undivided = n.copy()
    undivided.jumuc.replan(n.snapshots[6], pieces=False)
    assert replan(n, 6) == 3 and n.generators_t.p.coal.sum() == pytest.approx(300)
    assert n.jumuc.summary.upper_bound == pytest.approx(undivided.jumuc.summary.upper_bound)
