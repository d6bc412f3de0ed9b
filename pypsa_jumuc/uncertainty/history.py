"""Past forecasts beside what came, for the network's assets and at its resolution."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.tables.series import SeriesReader
from pypsa_jumuc.tables.sheet import Keywords, Source
from pypsa_jumuc.tables.time_columns import ZONE_FROM_THE_TITLE
from pypsa_jumuc.tables.zones import read_timezone

_HOUR = pd.Timedelta(hours=1)
_LONGEST_SHIFT_HOURS = 14
# A shift in time that leaves less than this share of the errors is no accident.
_SUSPECT_SHIFT = 0.7
# Meters overshoot a little; more than this share of p_nom is another plant, or another unit.
_MOST_OVERSHOOT = 0.25
_MARKS = [
    sign * (10**digits - last)
    for sign in (1, -1)
    for digits in range(2, 9)
    for last in (1, 0.1, 0.01)
]
"""Meters and databases write 9999 or -999.9 where they have no value."""


@dataclass(frozen=True)
class History:
    """Complete rows in MW, with a column per (component, name)."""

    forecast: pd.DataFrame
    actual: pd.DataFrame
    step_hours: float
    elapsed_hours: np.ndarray
    """Of each row, since the first."""

    @property
    def days(self) -> float:
        return len(self.forecast) * self.step_hours / 24


def read_history(
    n: pypsa.Network, forecast: Source, actual: Source, keywords: list[Keywords], notes: list[str]
) -> History:
    """`keywords` has those of each of the two tables."""
    tables, zone = {}, read_timezone(keywords[0].timezone)
    for what, source, own in zip(("forecast", "actual"), (forecast, actual), keywords, strict=True):
        table, unknown = SeriesReader(n, own, notes, per_unit=False).read(source, what)
        if unknown:
            others = (
                f" It is left out, like {len(unknown) - 1} more."
                if unknown[1:]
                else " It is left out."
            )
            notes.append(unknown[0] + others)
        tables[what] = _without_marks(table, what, notes)
    assets = tables["forecast"].columns.intersection(tables["actual"].columns, sort=False)
    for what, table in tables.items():
        if len(alone := table.columns.difference(assets)):
            notes.append(f"Only {what} has {listing(a[1] for a in alone)}, which is left out.")
    if assets.empty:
        raise InputError("forecast and actual have no load or generator in common.")
    tables = {what: table[assets] for what, table in tables.items()}

    step = _snapshot_length(n)
    if dated := _are_dated(tables):
        tables = _on_one_clock(tables, zone)
    (first, last), (begin, end) = (table.index[[0, -1]] for table in tables.values())
    if last < begin or end < first:
        raise InputError(
            f"forecast runs from {first} to {last}, and actual from {begin} to {end}. "
            "They share no time."
        )
    if dated:
        step = _common_step(tables, step, notes)
        starts = _starts_of_steps(tables, step)
        tables = {what: _resampled(table, starts, step) for what, table in tables.items()}
    past, came = _complete_rows(tables["forecast"], tables["actual"], notes)
    since_first = past.index - past.index[0]
    elapsed = since_first / _HOUR if dated else since_first * (step / _HOUR)
    if dated:
        _note_shift(past, came, step, notes)
    if same := [asset[1] for asset in past if past[asset].equals(came[asset])]:
        notes.append(
            f"forecast and actual are the same for {listing(same)}, so no error is fitted. "
            "Is one table given twice?"
        )
    past, came = _within_sizes(n, past, "forecast", notes), _within_sizes(n, came, "actual", notes)
    return History(past, came, step / _HOUR, np.asarray(elapsed, float))


def _without_marks(table: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    """A row of nines counts as a mark if it lies well outside the column's other values."""
    nines = table.round(2).isin(_MARKS)
    low, high = table.mask(nines).min(), table.mask(nines).max()
    is_mark = nines & ((table < low - (high - low) / 4) | (table > high + (high - low) / 4))
    for asset in table.columns[is_mark.any()]:
        marks = table[asset][is_mark[asset]]
        notes.append(
            f"{what}: {len(marks)} values of '{asset[1]}', such as {marks.iloc[0]:g}, look like "
            "marks for missing data, and count as gaps."
        )
    return table.mask(is_mark)


def _snapshot_length(n: pypsa.Network) -> pd.Timedelta:
    if isinstance(n.snapshots, pd.DatetimeIndex) and len(n.snapshots) > 1:
        return _spacing(n.snapshots.sort_values())
    return _HOUR * float(n.snapshot_weightings.generators.median() or 1)


def _spacing(times: pd.DatetimeIndex) -> pd.Timedelta:
    return (times[1:] - times[:-1]).to_series().mode().iloc[0]


def _are_dated(tables: dict[str, pd.DataFrame]) -> bool:
    dated = [what for what, table in tables.items() if isinstance(table.index, pd.DatetimeIndex)]
    if len(dated) == 1:
        raise InputError(f"Only {dated[0]} has times. Give them in both tables.")
    for what in dated:
        if len(tables[what]) < 2:
            raise InputError(f"{what} has too little history: {len(tables[what])} rows.")
    return bool(dated)


def _on_one_clock(tables: dict[str, pd.DataFrame], zone: tzinfo | None) -> dict[str, pd.DataFrame]:
    """Tables that name no zone are on one clock already, whichever that is."""
    naive = [what for what, table in tables.items() if table.index.tz is None]
    if len(naive) == 2:
        return tables
    titled = (t.index.tz for t in tables.values() if t.index.name == ZONE_FROM_THE_TITLE)
    zone = zone or next(titled, None)
    for what in naive:
        if zone is None:
            raise InputError(
                f"Only the times of {next(w for w in tables if w != what)} have a time zone. Name "
                "that of the other table with timezone, such as 'UTC' or 'Europe/Berlin'."
            )
        table = tables[what].tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        tables = tables | {what: table[table.index.notna()]}
    return {what: table.tz_convert("UTC") for what, table in tables.items()}


def _common_step(
    tables: dict[str, pd.DataFrame], snapshot: pd.Timedelta, notes: list[str]
) -> pd.Timedelta:
    measured = _spacing(tables["actual"].index)
    if measured > snapshot:
        notes.append(
            f"actual has a row every {measured / _HOUR:g} h, and the network a snapshot every "
            f"{snapshot / _HOUR:g} h. Swings within a row are unseen, so the set may be too small."
        )
    return max(measured, snapshot)


def _starts_of_steps(tables: dict[str, pd.DataFrame], step: pd.Timedelta) -> pd.DatetimeIndex:
    """A table that has rows of this length keeps them, wherever its zone puts them."""
    indices = [tables[what].index for what in ("actual", "forecast")]
    if own := [index for index in indices if _spacing(index) == step]:
        return own[0]
    return pd.date_range(
        indices[1][0], indices[1][-1] + _spacing(indices[1]), freq=step, inclusive="left"
    )


def _resampled(table: pd.DataFrame, starts: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DataFrame:
    """A row holds from its time for one spacing. A step with a gap in it is a gap."""
    own = _spacing(table.index)
    if own == step and table.index.isin(starts).mean() > 0.9:
        return table
    begins, wanted = ((times - starts[0]) / step for times in (table.index, starts))
    lengths = np.minimum(np.diff(begins, append=np.inf), own / step)

    def over_each_step(by_row: np.ndarray) -> np.ndarray:
        edges = np.column_stack([begins, begins + lengths]).ravel()
        total = np.r_[0, np.cumsum(by_row * lengths)].repeat(2)[1:-1]
        return np.interp(wanted + 1, edges, total) - np.interp(wanted, edges, total)

    def mean(column: pd.Series) -> np.ndarray:
        is_whole = over_each_step(column.notna().to_numpy()) > 1 - 1e-6
        return np.where(is_whole, over_each_step(column.fillna(0).to_numpy()).round(6), np.nan)

    means = pd.DataFrame({asset: mean(column) for asset, column in table.items()}, starts)
    return means[(starts + step > table.index[0]) & (starts < table.index[-1] + own)]


def _complete_rows(
    forecast: pd.DataFrame, actual: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    past, came = forecast.align(actual, join="inner", axis=0)
    missing = past.isna() | came.isna()
    complete = ~missing.any(axis=1)
    worst = missing.sum().idxmax()[1]
    if not complete.any():
        raise InputError(f"No time has a value for every asset. '{worst}' has the most missing.")
    times = len(forecast.index.union(actual.index))
    if complete.sum() < times:
        most = f"; '{worst}' has the most missing" if not complete.all() else ""
        notes.append(
            f"{times - complete.sum():,} of {times:,} times lack a forecast or an actual value, "
            f"and are left out{most}."
        )
    return past[complete], came[complete]


def _note_shift(
    forecast: pd.DataFrame, actual: pd.DataFrame, step: pd.Timedelta, notes: list[str]
) -> None:
    past, came = forecast.sum(axis=1), actual.sum(axis=1)
    reach = _LONGEST_SHIFT_HOURS * _HOUR // step
    spread = pd.Series(
        {k: (came.shift(k, freq=step) - past).std() for k in range(-reach, reach + 1)}
    )
    if spread.min() < _SUSPECT_SHIFT * spread[0]:
        hours = spread.idxmin() * step / _HOUR
        notes.append(
            f"The errors would be {1 - spread.min() / spread[0]:.0%} smaller with actual moved by "
            f"{hours:+g} h. Do the tables differ in time zone, or in which end of a step they name?"
        )


def _within_sizes(
    n: pypsa.Network, table: pd.DataFrame, what: str, notes: list[str]
) -> pd.DataFrame:
    """A generator's availability lies between 0 and p_nom, in the set as in the model."""
    table, faults, cut = table.copy(), Faults(), []
    for asset in [asset for asset in table if asset[0] == "Generator"]:
        size, column = float(values.as_built(n, "Generator").p_nom[asset[1]]), table[asset]
        inside = column.clip(0, size)
        excess = (column - inside).abs()
        if not 0 < size < np.inf:
            faults.append(f"Generator '{asset[1]}': p_nom is {size:g}. Give its size in MW.")
        elif excess.quantile(0.99) > _MOST_OVERSHOOT * size:
            faults.append(
                f"{what}: '{asset[1]}' reaches {column[excess.idxmax()]:g} MW, but its p_nom is "
                f"{size:g}. Give MW, for the plant as it is in the network."
            )
        elif excess.max() > 1e-3 * size:
            cut.append(asset[1])
        table[asset] = inside
    faults.raise_if_any()
    if cut:
        notes.append(f"{what}: values of {listing(cut)} below 0 or above p_nom are cut there.")
    return table
