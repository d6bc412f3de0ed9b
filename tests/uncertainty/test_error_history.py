import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import one_bus, solve

from pypsa_jumuc import InputError


def network():
    n = one_bus([50, 100, 150])
    wind = pd.Series([0, 0.5, 1], n.snapshots)
    n.add("Generator", "wind", bus="a", p_nom=100, p_max_pu=wind)
    n.add("Generator", "gas", bus="a", p_nom=300, marginal_cost=10)
    return n


def history(days=70, seed=0):
    """The load errs by up to +10 % and -5 %; the wind by up to 20 MW, at zero too."""
    random, rows = np.random.default_rng(seed), 24 * days
    forecast = pd.DataFrame(
        {"town": random.uniform(40, 160, rows), "wind": random.uniform(-20, 100, rows).clip(0)},
        pd.date_range("2023-02-01", periods=rows, freq="h"),
    )
    actual = forecast.assign(
        town=forecast.town * random.uniform(0.95, 1.1, rows),
        wind=(forecast.wind + random.uniform(-20, 20, rows)).clip(0, 100),
    )
    return forecast.round(3), actual.round(3)


def fitted_widths(n):
    tables = [
        t[f"forecast_error_{s}_mw"] for t in (n.loads_t, n.generators_t) for s in ("up", "down")
    ]
    return pd.concat(tables, axis=1).to_numpy()


def test_half_widths_in_mw_replace_the_shares_and_stop_at_zero_and_p_nom():
    n = one_bus([50, 0], forecast_error=0.5, forecast_error_up_mw=4)
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=10)
    wind = {"p_nom": 20, "p_max_pu": 0.25, "forecast_error_down_mw": 8}
    n.add("Generator", "wind", bus="a", **wind)
    summary = solve(n, load_budget=1, renewable_budget=1)
    assert summary.upper_bound == pytest.approx(10 * (54 + 4))


def test_wind_forecast_at_zero_can_still_blow():
    n = one_bus([10])
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=1)
    wind = {"p_nom": 30, "p_max_pu": 0, "curtailment_cost": 7, "forecast_error_up_mw": 50}
    n.add("Generator", "wind", bus="a", **wind)
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(7 * (30 - 10))
    assert n.jumuc.simulate(20, distribution="normal").curtailment.max() > 0


@pytest.mark.parametrize("coverage", [0.8, 0.95])
def test_the_set_holds_the_coverage_of_unseen_errors_jointly(coverage):
    forecast, actual = history(seed=1)
    n = one_bus(forecast.town.to_numpy())
    n.add("Generator", "wind", bus="a", p_nom=100, p_max_pu=forecast.wind.to_numpy() / 100)
    budgets = n.jumuc.fit_errors(*history(), coverage)
    error, inside = (actual - forecast).set_axis(n.snapshots), True
    for name, tables, budget in (
        ("town", n.loads_t, budgets["load_budget"]),
        ("wind", n.generators_t, budgets["renewable_budget"]),
    ):
        up, down = (min(budget, 1) * tables[f"forecast_error_{s}_mw"][name] for s in ("up", "down"))
        inside &= error[name].between(-down - 1e-9, up + 1e-9)
    assert inside.mean() == pytest.approx(coverage, abs=0.025)
    assert budgets.summary.coverage == pytest.approx(coverage, abs=0.002)


def test_widths_follow_the_level_and_the_side_and_survive_saving(tmp_path):
    n = network()
    budgets = n.jumuc.fit_errors(*history(), 0.95)
    assert set(json.loads(json.dumps(budgets))) == {"load_budget", "renewable_budget"}
    load_up, load_down, wind_up, wind_down = fitted_widths(n).T
    assert load_up[2] / load_up[0] == pytest.approx(3, rel=0.2)
    assert (load_up > 1.5 * load_down).all()
    assert wind_up[0] > 10 and wind_down[0] == 0 and wind_up[2] == 0
    n.export_to_netcdf(tmp_path / "n.nc")
    assert fitted_widths(pypsa.Network(tmp_path / "n.nc")) == pytest.approx(fitted_widths(n))
    assert solve(n, **budgets).upper_bound > 10 * (50 + 50 + 50)


def test_the_budget_is_small_where_errors_come_one_at_a_time():
    names = list("abcd")
    n = one_bus([1])
    n.add("Load", names, bus="a", p_set=100)
    random, rows = np.random.default_rng(0), 24 * 56
    forecast = pd.DataFrame(100.0, range(rows), names)
    size = random.uniform(-10, 10, (rows, 1))
    alone = n.jumuc.fit_errors(forecast, forecast + size * np.eye(4)[random.integers(4, size=rows)])
    together = n.jumuc.fit_errors(forecast, forecast + size)
    assert alone["load_budget"] <= 1.01 and together["load_budget"] > 3


def as_quarters(table):
    quarters = table.reindex(table.index.repeat(4))
    return quarters.set_axis(pd.date_range(table.index[0], periods=len(quarters), freq="15min"))


def as_german_file(table, path):
    table.to_csv(path / "t.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    return path / "t.csv"


def as_workbook(table, path):
    table.to_excel(path / "t.xlsx")
    return str(path / "t.xlsx")


def by_parts(table, _):
    t = table.index
    return table.assign(Year=t.year, Month=t.month, Day=t.day, Period=t.hour + 1).reset_index(
        drop=True
    )


SPELLINGS = {
    "finer": lambda table, _: as_quarters(table),
    "shuffled": lambda table, _: table.iloc[::-1, ::-1],
    "german": as_german_file,
    "workbook": as_workbook,
    "parts": by_parts,
    "other zone": lambda table, _: table.tz_localize("UTC").tz_convert("America/Chicago"),
    "issue time": lambda t, _: t.assign(issued=t.index.normalize(), at=t.index).reset_index(
        drop=True
    ),
    "date and clock": lambda t, _: t.assign(
        date=t.index.strftime("%m/%d/%Y"), time=t.index.strftime("%H:%M")
    ).reset_index(drop=True),
    "prefixed": lambda table, _: table.rename(columns={"wind": "Generator:wind"}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_of_a_history_give_the_same_set(spelling, tmp_path):
    forecast, actual = history(42)
    plain, other = network(), network()
    expected = plain.jumuc.fit_errors(forecast, actual)
    fitted = other.jumuc.fit_errors(forecast, SPELLINGS[spelling](actual, tmp_path), timezone="UTC")
    assert dict(fitted) == pytest.approx(dict(expected), rel=1e-3)
    assert fitted_widths(other) == pytest.approx(fitted_widths(plain), rel=1e-3)


def test_what_is_left_out_is_named():
    n, (forecast, actual) = network(), history()
    n.add("Load", "village", bus="a", p_set=5, forecast_error=0.1)
    actual = actual.astype(object).assign(wnid=1.0).iloc[24:]
    actual.iloc[:10, 1] = "fault"
    notes = " ".join(n.jumuc.fit_errors(forecast.assign(gas=300), actual).notes)
    for words in ("'wnid'", "Only forecast has gas", "'fault'", "34 of 1,680", "Load village"):
        assert words in notes


def test_a_coarse_or_shifted_history_is_named():
    forecast, _ = history()
    assert "moved by -2 h" in network().jumuc.fit_errors(forecast, forecast.shift(2, "h")).notes[-1]
    coarse = [table.iloc[::3] for table in history()]
    assert "every 3 h" in network().jumuc.fit_errors(*coarse).notes[0]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f, a: (f[:400], a), "Too little history: 16.7 days"),
        (lambda f, a: (f, a, 0.99), "needs 200 days"),
        (lambda f, a: (f, a, 90), "coverage is 90"),
        (lambda f, a: (f.tz_localize("UTC"), a), "Only the times of forecast have a time zone"),
        (lambda f, a: (f.shift(400, "D"), a), "share no time"),
        (lambda f, a: (f.reset_index(drop=True), a), "Only actual has times"),
        (lambda f, a: (pd.concat([f, f + 1]), a), "several rows"),
        (lambda f, a: (f, a * 1000), "its p_nom is 100"),
        (lambda f, a: (f, a.assign(town=-a.town)), "No set reaches"),
        (lambda f, a: (f.add_prefix("x"), a), "Did you mean 'town'"),
        (lambda f, a: (f, a.assign(wind="n/a")), "'wind' has no numbers"),
        (lambda f, a: (f.town, a), "not Series"),
        (lambda f, a: ("absent.csv", a), "Cannot read absent.csv"),
    ],
)
def test_unusable_history_is_refused_and_changes_nothing(spoil, words):
    n = network()
    with pytest.raises(InputError, match=words):
        n.jumuc.fit_errors(*spoil(*history()))
    assert "forecast_error_up_mw" not in {**n.loads_t, **n.generators_t}


def test_the_figure_has_every_error_and_the_band():
    figure = network().jumuc.fit_errors(*history()).plot(["wind"])
    (ax,) = figure.axes
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == 70 * 24
    assert ax.lines[0].get_ydata()[0] > 10
    plt.close(figure)
