"""The direct builder writes PyPSA's own rows."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from features import FEATURES, with_features
from networks import add_job, blank, model_of, solve, triangle

from pypsa_jumuc.intake import reading
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.linear_model import ABSENT
from pypsa_jumuc.model.pypsa_rows import direct


def names_of(blocks):
    """By label: the block, the snapshot's position and the asset."""
    names = {}
    for name, block in sorted(blocks.items(), reverse=True):
        for place in zip(*np.nonzero(np.atleast_1d(block.labels) != ABSENT), strict=True):
            asset = None if block.names is None or "Global" in name else block.names[place[-1]]
            hour = int(place[0]) if block.by_snapshot else None
            names[np.atleast_1d(block.labels)[place]] = (name, hour, asset)
    return names


def spelled_out(m):
    columns, rows, matrix = names_of(m.variables), names_of(m.constraints), m.matrix().tocoo()
    figures = {
        (rows[row], columns[column]): value
        for row, column, value in zip(matrix.row, matrix.col, matrix.data, strict=True)
    }
    for row in np.unique(matrix.row):
        figures |= {(rows[row], "lower"): m.row_lower[row], (rows[row], "upper"): m.row_upper[row]}
    for column in np.unique(matrix.col):
        for field in ("cost", "lower", "upper", "integer", "snapshot"):
            figures[columns[column], field] = float(getattr(m, field)[column])
    return figures


def assert_same_rows(n, **options):
    ours = model_of(n, options)
    theirs = model_of(n, options | {"extra_functionality": lambda n, snapshots: None})
    assert (ours.source, theirs.source) == ("direct", "linopy")
    ours, theirs = spelled_out(ours.model), spelled_out(theirs.model)
    assert set(ours) ^ set(theirs) == set()
    assert {key for key in ours if not np.isclose(ours[key], theirs[key], 1e-9, 1e-9)} == set()


def test_all_features_at_once():
    apart = ("varying_and_piecewise_costs", "processes", "no_committable_units")
    n = with_features(*(name for name in FEATURES if name not in apart))
    n.add("Process", "engine", bus0="fuel", bus1="b", rate0=-2.5, p_nom=12, delay1=1)
    n.add("GlobalConstraint", "water", type="operational_limit", carrier_attribute="AC", constant=9)
    n.storage_units["carrier"] = ["AC", "lignite"]
    add_job(n, "coal", 1, pu=0.5)
    assert_same_rows(n, max_bus_angle=20, reserve_factor=0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow(after=1)
def test_random_units_and_grids(seed, monkeypatch):
    monkeypatch.setattr(reading, "without_empty_assets", lambda study: study)
    rng, buses, count = np.random.default_rng(seed), list("abcdefg"), 24
    n = blank(5, buses)
    n.buses["carrier"] = ["AC", "DC", "electricity"][seed]

    def some(*choices, size=count):
        return rng.choice(choices, size)

    def table(names, *choices):
        return pd.DataFrame(some(*choices, size=(5, len(names))), n.snapshots, names)

    for component in ("Line", "Transformer"):
        ends = np.array([rng.choice(buses, 2, replace=False) for _ in range(7)]).T
        n.add(
            component, [f"b{i}" for i in range(7)], bus0=ends[0], bus1=ends[1], s_nom=50,
            x=rng.uniform(0.1, 1, 7), r=rng.uniform(0.1, 1, 7), v_ang_max=some(np.inf, 9, size=7),
        )  # fmt: skip
    n.transformers["phase_shift"] = some(0.0, 2.0, size=7)
    names = [f"u{i}" for i in range(count)]
    for component, ports in (("Generator", ["bus"]), ("Link", ["bus0", "bus1"])):
        n.add(
            component, names, **{port: some(*buses) for port in ports}, p_nom=some(0.0, 40, 70),
            committable=some(True, True, False), p_min_pu=some(-0.5, 0, 0.3),
            p_max_pu=table(names, 0.5, 1, 1.2), marginal_cost=some(-1.0, 0, 20),
            min_up_time=some(0, 1, 3, 9), min_down_time=some(0, 2, 4),
            up_time_before=some(0, 1, 2, 9), down_time_before=some(0, 0, 1, 3),
            p_init=some(np.nan, 10), ramp_limit_up=table(names, np.nan, 0, 0.3),
            ramp_limit_down=some(np.nan, 0.2), ramp_limit_start_up=some(np.nan, 0.5),
            ramp_limit_shut_down=some(np.nan, 0.4), start_up_cost=table(names, 0.0, 5),
            shut_down_cost=some(0.0, 3), stand_by_cost=some(0.0, 2),
        )  # fmt: skip
    n.add("Load", buses, bus=buses, p_set=table(buses, -3.0, 0, 9), sign=some(-1, 1, size=7))
    n.add(
        "StorageUnit", names[:4], bus="a", p_nom=5, p_set=table(names[:4], np.nan, 1),
        state_of_charge_set=table(names[:4], np.nan, 2), marginal_cost_storage=1,
        p_store_set=table(names[:4], np.nan, 0), cyclic_state_of_charge=some(True, False, size=4),
    )  # fmt: skip
    n.add("Store", "tank", bus="b", e_nom=np.inf, e_set=table(["tank"], np.nan, 2).tank, p_set=1)
    assert_same_rows(n, snapshots=n.snapshots[: [5, 5, 1][seed]])


def test_pypsa_builds_what_the_direct_builder_was_not_checked_for(monkeypatch):
    assert pypsa.__version__.startswith(direct.CHECKED_PYPSA), (
        "The direct builder is off for this PyPSA. Raise CHECKED_PYPSA, and run this file."
    )
    n = with_features("varying_and_piecewise_costs")
    study = read_study(n, {})
    grid = model_of(triangle(), {}).grid
    assert not direct.applies(study, grid)
    assert not direct.applies(read_study(triangle(), {"accelerate": False}), grid)
    assert direct.applies(read_study(triangle(), {}), grid)
    monkeypatch.setattr(pypsa, "__version__", "1.40.0")
    assert not direct.applies(read_study(triangle(), {}), grid)


def test_the_stored_tables_are_pypsas():
    n = with_features("no_committable_units", "links_and_islands", "transformers")
    FEATURES["storage_units"](n)
    n.links["committable"] = False
    plain = n.copy()
    solve(n, load_budget=0, renewable_budget=0)

    def as_planned(plain, snapshots):
        for variable in ("Generator-p", "Link-p", "StorageUnit-p_store", "Transformer-phase_shift"):
            component, attribute = variable.replace("shift", "shift_opt").split("-")
            column = plain.model[variable]
            planned = n.c[component].dynamic[attribute][column.indexes["name"]]
            plain.model.add_constraints(column == xr.DataArray(planned), name=f"held {variable}")

    plain.optimize(extra_functionality=as_planned, include_objective_constant=False)
    for c in plain.components:
        outputs = c.defaults.index[c.defaults.status == "Output"].intersection(list(c.dynamic))
        for attribute in outputs.difference(["v_ang", "marginal_price"]):
            if (expected := c.dynamic[attribute]).size:
                ours = n.c[c.name].dynamic[attribute]
                np.testing.assert_allclose(ours, expected[ours.columns], atol=1e-5)


def test_pypsa_writes_the_series_of_curves_and_of_own_variables():
    def margin(n, snapshots):
        spare = n.model.add_variables(4, 4, [snapshots, n.generators.index], name="Generator-spare")
        n.model.add_constraints(spare <= 5)

    n = with_features("varying_and_piecewise_costs")
    solve(n, load_budget=0, renewable_budget=0, extra_functionality=margin)
    assert (n.generators_t.spare == 4).all(axis=None)
    curve = np.interp(n.generators_t.p.coal, [0, 40, 70, 100], np.cumsum([0, 320, 750, 1800]))
    paid = n.generators_t.marginal_cost_piecewise_opt.coal * n.generators_t.p.coal
    np.testing.assert_allclose(paid, curve)
