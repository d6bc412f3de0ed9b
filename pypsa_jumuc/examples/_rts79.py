"""The IEEE 24-bus Reliability Test System, with three wind farms and three maintenance jobs."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd
import pypsa
from scipy import signal, special

from pypsa_jumuc.attributes.values import is_number
from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.internals import quiet_pypsa

_WEEK = 168
_YEAR = 52 * _WEEK
_PEAK_MW = 2800.0
_BASE_MVA = 100.0
_RAMP = 0.4
_ERROR = 0.1
_FARMS = pd.DataFrame({"bus": ["1", "3", "9"], "p_nom": [100.0, 200, 200]}, ["W1", "W3", "W9"])
# Start hour (from 1), duration, cost, and cost per hour of shift.
_JOBS = {"G8": (5, 12, 1500.0, 30.0), "G10": (50, 12, 1500.0, 30.0), "G24": (130, 24, 3000.0, 60.0)}
_START_COST_WITHOUT_HEAT = {"U400": 1500.0, "U50": 0.0}


def rts79(hours: int = 168, week: int = 51, wind: pd.DataFrame | None = None) -> pypsa.Network:
    """RTS-79 for `hours` hours from the Monday of `week`; week 1 starts on 2024-01-01.

    `wind` holds capacity factors in the columns W1, W3 and W9, a row per hour. Without it the
    wind is synthetic. For less than a week, the jobs shrink with the horizon.
    """
    faults = Faults()
    for name, value, most in (("hours", hours, _YEAR), ("week", week, 52)):
        if not (is_number(value) and 1 <= value <= most and value % 1 == 0):
            faults.append(f"{name} is {value!r}. Give a whole number from 1 to {most}.")
    faults.raise_if_any()
    hour = (int(week) - 1) * _WEEK + np.arange(int(hours))
    factors = _synthetic_wind()[hour % _YEAR] if wind is None else _given_wind(wind, len(hour))

    with quiet_pypsa():
        n = pypsa.Network(name="RTS-79" + (" with synthetic wind" if wind is None else ""))
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(hours=int(hour[0]))
        n.set_snapshots(pd.date_range(start, periods=len(hour), freq="h"))
        _add_grid(n, _load_shape(hour % _YEAR))
        _add_units(n)
        n.add(
            "Generator", _FARMS.index, bus=_FARMS.bus, p_nom=_FARMS.p_nom, carrier="wind",
            p_max_pu=pd.DataFrame(factors, n.snapshots, _FARMS.index),
            forecast_error=_ERROR, curtailment_cost=300.0,
        )  # fmt: skip
        n.add("Carrier", ["AC", *n.c["Generator"].static.carrier.unique()])
    _add_jobs(n)
    return n


def _table(name: str) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / f"{name}.csv").open() as file:
        table = pd.read_csv(file, dtype=dict.fromkeys(["bus", "from_bus", "to_bus"], str))
    return table.set_index(table.columns[0]).rename_axis(None)


def _load_shape(hour: np.ndarray) -> np.ndarray:
    """Load per unit of the annual peak."""
    weeks = _table("load_weekly").iloc[hour // _WEEK]
    days = _table("load_daily").iloc[hour // 24 % 7]
    hourly = _table("load_hourly")
    profile = hourly.columns.get_indexer(weeks.season.to_numpy() + "_" + days.day_type.to_numpy())
    of_day = hourly.to_numpy()[hour % 24, profile]
    return weeks.peak_pct_of_annual.to_numpy() * days.peak_pct_of_weekly.to_numpy() * of_day / 1e6


def _add_grid(n: pypsa.Network, shape: np.ndarray) -> None:
    buses, branches = _table("buses"), _table("branches")
    n.add("Bus", buses.index, v_nom=buses.v_nom_kv, x=buses.x, y=buses.y)
    lines = branches[branches.is_transformer == 0]
    ohms = lines.from_bus.map(buses.v_nom_kv) ** 2 / _BASE_MVA
    n.add(
        "Line", lines.index, bus0=lines.from_bus, bus1=lines.to_bus, s_nom=lines.rating_mw,
        x=lines.x_pu * ohms, r=lines.r_pu * ohms, carrier="AC",
    )  # fmt: skip
    transformers = branches[branches.is_transformer == 1]
    rebase = transformers.rating_mw / _BASE_MVA
    n.add(
        "Transformer", transformers.index, bus0=transformers.from_bus, bus1=transformers.to_bus,
        s_nom=transformers.rating_mw, x=transformers.x_pu * rebase, r=transformers.r_pu * rebase,
        tap_ratio=transformers.tap_ratio,
    )  # fmt: skip
    peaks = buses.peak_load_mw[buses.peak_load_mw > 0]
    names = "D" + peaks.index
    demand = pd.DataFrame(np.outer(shape, peaks * _PEAK_MW / peaks.sum()), n.snapshots, names)
    n.add(
        "Load", names, bus=list(peaks.index), p_set=demand,
        forecast_error=_ERROR, shedding_cost=3000.0,
    )  # fmt: skip


def _add_units(n: pypsa.Network) -> None:
    units = _table("units").join(_table("unit_types"), on="unit_type")
    least, most, curvature = units.p_min_mw, units.p_max_mw, units.cost_c2_usd_per_mw2h
    start_cost = units.hot_start_mbtu * units.fuel_usd_per_mbtu
    switch_ramp = np.maximum(_RAMP, least / most)
    n.add(
        "Generator",
        units.index,
        bus=units.bus,
        carrier=units.fuel,
        type=units.unit_type,
        p_nom=most,
        p_min_pu=least / most,
        committable=True,
        # The chord of the quadratic cost from least to most output.
        marginal_cost=units.cost_c1_usd_per_mwh + curvature * (least + most),
        stand_by_cost=units.cost_c0_usd_per_h - curvature * least * most,
        start_up_cost=start_cost.fillna(units.unit_type.map(_START_COST_WITHOUT_HEAT)),
        forced_outage_rate=units.forced_outage_rate,
        min_up_time=units.min_up_h,
        min_down_time=units.min_down_h,
        up_time_before=48,
        ramp_limit_up=_RAMP,
        ramp_limit_down=_RAMP,
        ramp_limit_start_up=switch_ramp,
        ramp_limit_shut_down=switch_ramp,
    )


def _add_jobs(n: pypsa.Network) -> None:
    hours, static = len(n.snapshots), n.c["Generator"].static
    scale = min(hours / _WEEK, 1)
    jobs = pd.DataFrame(_JOBS, index=["start", "duration", "cost", "shift_cost"]).T
    duration = (jobs.duration * scale).round().clip(lower=1)
    start = np.minimum(((jobs.start - 1) * scale).round(), hours - duration).astype(int)
    static.loc[jobs.index, "maintainable"] = True
    static.loc[jobs.index, "maintenance_duration"] = duration
    static["maintenance_reported_start"] = pd.Series(n.snapshots[start], jobs.index)
    static["maintenance_cost"] = jobs.cost
    static["maintenance_shift_cost"] = jobs.shift_cost


def _synthetic_wind() -> np.ndarray:
    """A year of capacity factors: correlated Weibull wind speeds through a farm's power curve."""
    # The legacy generator is the one whose stream NumPy promises never to change.
    noise = np.random.RandomState(79).standard_normal((_YEAR + _WEEK, 1 + len(_FARMS)))
    shocks = np.sqrt(0.6) * noise[:, :1] + np.sqrt(0.4) * noise[:, 1:]
    weather = signal.lfilter([1], np.poly([0.96, 0.5]), shocks, axis=0)[_WEEK:]
    winter = 1 + 0.12 * np.cos(2 * np.pi * np.arange(_YEAR) / _YEAR)[:, None]
    speed = 8.0 * winter * np.sqrt(-special.log_ndtr(-weather / weather.std(axis=0)))
    return (0.98 * special.expit((speed - 9.0) / 1.5) * (speed > 3)).round(3)


def _given_wind(wind: pd.DataFrame, hours: int) -> np.ndarray:
    if not isinstance(wind, pd.DataFrame) or not _FARMS.index.isin(wind.columns).all():
        raise InputError("wind must be a DataFrame with the columns W1, W3 and W9.")
    if len(wind) != hours:
        raise InputError(f"wind has {len(wind)} rows. Give one for each of the {hours} hours.")
    factors = wind[_FARMS.index].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not ((factors >= 0) & (factors <= 1)).all():
        raise InputError("wind holds a value that is missing or outside 0 to 1.")
    return factors
