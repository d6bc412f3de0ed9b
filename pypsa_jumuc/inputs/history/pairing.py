"""Past forecasts beside what came, for the network's assets and at its resolution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing, suggestion
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.history.series import Source, as_numbers, read_series

Asset = tuple[str, str]

_HOUR = pd.Timedelta(hours=1)
_LONGEST_SHIFT_HOURS = 14
# A shift in time that leaves less than this share of the errors is no accident.
_SUSPECT_SHIFT = 0.7
# Meters overshoot a little; more than this share of p_nom is another plant, or another unit.
_MOST_OVERSHOOT = 0.25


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
    n: pypsa.Network, forecast: Source, actual: Source, timezone: str | None, notes: list[str]
) -> History:
    given = {"forecast": forecast, "actual": actual}
    tables = {
        what: _by_asset(n, read_series(source, what, timezone, notes), what, notes)
        for what, source in given.items()
    }
    assets = tables["forecast"].columns.intersection(tables["actual"].columns, sort=False)
    for what, table in tables.items():
        if len(alone := table.columns.difference(assets)):
            notes.append(f"Only {what} has {listing(a[1] for a in alone)}, which is left out.")
    if assets.empty:
        raise InputError("forecast and actual have no load or generator in common.")
    tables = {what: table[assets] for what, table in tables.items()}

    step = _snapshot_length(n)
    if _are_dated(tables):
        step = _common_step(tables, step, notes)
        tables = {what: _resampled(table, step) for what, table in tables.items()}
    past, came = _complete_rows(tables["forecast"], tables["actual"], notes)
    since_first = past.index - past.index[0]
    dated = isinstance(past.index, pd.DatetimeIndex)
    elapsed = since_first / _HOUR if dated else since_first * (step / _HOUR)
    if dated:
        _note_shift(past, came, step, notes)
    past, came = _within_sizes(n, past, "forecast", notes), _within_sizes(n, came, "actual", notes)
    return History(past, came, step / _HOUR, np.asarray(elapsed, float))


def _by_asset(n: pypsa.Network, table: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    assets = [(c, name) for c in ("Load", "Generator") for name in values.active(n, c).index]
    known = {name for _, name in assets} | {":".join(asset) for asset in assets}
    unknown = [column for column in table if column not in known]
    columns: dict[Asset, pd.Series] = {}
    faults = Faults()
    for column in table.columns.difference(unknown, sort=False):
        try:
            asset = values.find_unit(column, assets, "a load or generator")
        except ValueError as error:
            faults.append(f"{what}: {error}")
            continue
        if asset in columns:
            faults.append(f"{what} has two columns for {asset[0]} '{asset[1]}'. Give it once.")
        columns[asset] = numbers = as_numbers(table[column])
        unread = table[column][numbers.isna() & table[column].notna()]
        if not numbers.count():
            example = f", such as '{unread.iloc[0]}'" if len(unread) else ""
            faults.append(f"{what}: the column '{column}' has no numbers{example}. Give MW.")
        elif len(unread):
            notes.append(
                f"{what}: {len(unread)} cells of '{column}', such as '{unread.iloc[0]}', "
                "are no numbers, and count as gaps."
            )
    faults.raise_if_any()
    if unknown:
        hint = suggestion(unknown[0], [name for _, name in assets])
        sentence = f"{what}: no active load or generator is named {listing(map(repr, unknown))}."
        if not columns:
            raise InputError(sentence + (hint or " Name each column after its asset."))
        notes.append(f"{sentence}{hint} Such columns are left out.")
    if not columns:
        raise InputError(f"{what} has only times. Give a column per asset, in MW.")
    return pd.DataFrame(columns)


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
    zoned = [what for what in dated if tables[what].index.tz is not None]
    if len(zoned) == 1:
        raise InputError(
            f"Only the times of {zoned[0]} have a time zone. Name that of the other table with "
            "timezone, such as 'UTC' or 'Europe/Berlin'."
        )
    for what in dated:
        if len(tables[what]) < 2:
            raise InputError(f"{what} has too little history: {len(tables[what])} rows.")
    return bool(dated)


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


def _resampled(table: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """A row holds from its time for one spacing. A step with a gap in it is a gap."""
    own = _spacing(table.index)
    if own == step and not ((table.index - table.index.floor(step)).to_numpy().astype(int)).any():
        return table
    fine = pd.Timedelta(int(np.gcd(own.value, step.value)))
    if own / fine > 1000:
        raise InputError(f"Rows every {own} do not fit snapshots every {step}. Resample them.")
    held = pd.concat(table.shift(k, freq=fine) for k in range(own // fine))
    steps = held.groupby(held.index.floor(step))
    return steps.mean().where(steps.count() >= step // fine)


def _complete_rows(
    forecast: pd.DataFrame, actual: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    past, came = forecast.align(actual, join="inner", axis=0)
    if past.empty:
        spans = [f"{table.index[0]} to {table.index[-1]}" for table in (forecast, actual)]
        raise InputError(
            f"forecast runs from {spans[0]}, and actual from {spans[1]}. They share no time."
        )
    missing = past.isna() | came.isna()
    complete = ~missing.any(axis=1)
    worst = missing.sum().idxmax()[1]
    if not complete.any():
        raise InputError(f"No time has a value for every asset. '{worst}' has the most gaps.")
    times = len(forecast.index.union(actual.index))
    if complete.sum() < times:
        most = f"; '{worst}' has the most gaps" if not complete.all() else ""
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
        size, column = float(n.c["Generator"].static.p_nom[asset[1]]), table[asset]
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
