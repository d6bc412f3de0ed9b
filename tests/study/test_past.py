"""The private network of a study: finished by PyPSA, and starting from what was really solved."""

import pandas as pd
import pypsa
import pytest
from networks import blank, one_bus, triangle

from pypsa_jumuc import InputError
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.study import past


def by_hand(status, **unit):
    """Six hours, of which the first are filled in as PyPSA leaves them after a solve."""
    n = one_bus([50] * 6)
    n.add("Generator", "coal", bus="a", p_nom=100, committable=True, min_down_time=9, **unit)
    n.add("Store", "tank", bus="a", e_nom=50, e_initial=7, standing_loss=0.5)
    solved = pd.Series([state is not None for state in status]).reindex(range(6), fill_value=False)
    on = pd.Series(status, dtype=float).reindex(range(6)).fillna(0)
    for table, name, column in (
        ("generators_t.status", "coal", on),
        ("generators_t.p", "coal", 40 * on),
        ("loads_t.p", "town", 50.0 * solved),
        ("stores_t.e", "tank", 30.0 * solved),
    ):
        component, attribute = table.split(".")
        getattr(n, component)[attribute] = pd.DataFrame({name: column.to_numpy()}, n.snapshots)
    return n


def start_of(n, first):
    private = read_study(n, {"snapshots": n.snapshots[first:]}).network
    assert private.generators_t.p.empty
    assert private.snapshots.equals(n.snapshots[first:])
    coal = private.generators.fillna({"p_init": -1}).loc["coal"]
    return coal.up_time_before, coal.down_time_before, coal.p_init, private.stores.e_initial["tank"]


@pytest.mark.parametrize(
    ("status", "unit", "expected"),
    [
        ([1, 1, 1], {"up_time_before": 5}, (8, 0, 40, 15)),
        ([1, 1, 1], {"up_time_before": 5, "down_time_before": 2}, (3, 0, 40, 15)),
        ([0, 1, 1], {"up_time_before": 5}, (2, 0, 40, 15)),
        ([1, 0, 0], {}, (0, 2, 0, 15)),
        ([0, 0, 0], {"up_time_before": 0}, (0, 12, 0, 15)),  # it has always been off
        ([None, 1, 1], {"up_time_before": 5}, (7, 0, 40, 15)),
        ([1, 1, None], {"up_time_before": 5}, (5, 0, -1, 7)),
        ([None, None, None, 1], {"up_time_before": 5}, (5, 0, -1, 7)),
    ],
)
def test_the_state_after_the_solved_snapshots(status, unit, expected):
    assert start_of(by_hand(status, **unit), 3) == expected


def test_a_unit_that_a_file_left_out_was_on(tmp_path):
    by_hand([1] * 6).export_to_csv_folder(tmp_path)
    assert start_of(pypsa.Network(tmp_path), 3) == (4, 0, 40, 15)


def test_an_outage_of_plain_pypsa_goes_on_or_is_done():
    n = by_hand([1, 0, 0, 0], maintainable=True, maintenance_duration=3)
    n.generators_t["maintenance"] = 1 - n.generators_t.status.iloc[:4].reindex(n.snapshots).fillna(
        1
    )
    (job,) = read_study(n, {"snapshots": n.snapshots[2:]}).jobs
    assert (job.hours_done, job.end[0]) == (1, 1)
    assert read_study(n, {"snapshots": n.snapshots[4:]}).jobs == []


def test_a_piece_starts_from_the_state_that_it_is_given():
    n = by_hand([1, 0])
    study = read_study(n, {"crews": [1, 2, 3, 4, 5, 6], "load_budget": [0, 0, 1, 1, 2, 2]})
    results = {("Generator", key): n.generators_t[key].iloc[:2] for key in ("status", "p")}
    piece = study.cut(slice(2, 5), past.state_after(study.network, results))
    assert piece.network.generators.down_time_before["coal"] == 1
    assert piece.network.loads_t.p_set.index.equals(n.snapshots[2:5])
    assert piece.limits["crews"].tolist() == [3, 4, 5] and piece.loads.budget.tolist() == [1, 1, 2]
    assert study.network.generators.down_time_before["coal"] == 0


def test_standard_types_are_applied_to_the_private_network_only():
    n = blank(1, "hm")
    n.add("Transformer", "t", bus0="h", bus1="m", type="40 MVA 110/20 kV")
    assert read_study(n, {}).network.transformers.s_nom["t"] == 40
    assert n.transformers.s_nom["t"] == 0


@pytest.mark.parametrize(
    ("component", "attributes", "words"),
    [
        ("Transformer", {"phase_shift_min": 5, "phase_shift_max": -5}, "phase_shift_min greater"),
        ("Transformer", {"phase_shift_min": 0, "phase_shift_max": float("inf")}, "non-finite"),
        ("Line", {"type": "rope"}, "type 'rope' is not in n.line_types"),
        ("Link", {"delay": -1}, "Negative delay"),
    ],
)
def test_what_pypsa_refuses_is_refused(component, attributes, words):
    n = triangle()
    n.add(component, "odd", bus0="a", bus1="b", **attributes)
    with pytest.raises(ValueError, match=r"odd|rope"):
        n.copy().consistency_check()
    with pytest.raises(InputError, match=words):
        read_study(n, {})
