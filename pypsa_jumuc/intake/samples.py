"""Realised loads and availability for the out-of-sample test: drawn, or given by the user."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import signal

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.study.forecasts import Forecast
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.tables.series import SeriesReader
from pypsa_jumuc.tables.sheet import Keywords
from pypsa_jumuc.tables.zones import read_timezone

logger = logging.getLogger(__name__)

_MAX_VALUES = 200_000_000


@dataclass(frozen=True)
class Deviations:
    """MW above the forecast, by (sample, snapshot, asset)."""

    names: pd.Index
    megawatts: np.ndarray


def draw(
    n: pypsa.Network,
    study: Study,
    count: int,
    seed: int | None,
    distribution: str,
    sigma: float,
    time_correlation: float,
    space_correlation: float,
) -> dict[str, Deviations]:
    faults = Faults()
    if distribution not in ("set", "normal"):
        faults.append(f"distribution is {distribution!r}. Give 'set' or 'normal'.")
    if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        faults.append(f"seed is {seed!r}. Give a whole number of 0 or more.")
    if not (values.is_number(sigma) and 0 <= sigma < np.inf):
        faults.append(f"sigma is {sigma!r}. Give a number of 0 or more.")
    for name, value in (("time", time_correlation), ("space", space_correlation)):
        if not (values.is_number(value) and 0 <= value <= 1):
            faults.append(f"{name}_correlation is {value!r}. Give a number from 0 to 1.")
    assets = sum(len(forecast.uncertain) for forecast in study.forecasts.values())
    most = _MAX_VALUES // (len(study.snapshots) * (assets + 2))
    if not (1 <= count <= most and count % 1 == 0):
        faults.append(f"samples is {count!r}. Give a whole number from 1 to {most:,}.")
    faults.raise_if_any()

    result = {}
    streams = np.random.default_rng(seed).spawn(len(study.forecasts))
    for (component, forecast), stream in zip(study.forecasts.items(), streams, strict=True):
        names = forecast.uncertain
        noise = stream.standard_normal((int(count), len(study.snapshots), 1 + len(names)))
        noise = (
            np.sqrt(space_correlation) * noise[..., :1]
            + np.sqrt(1 - space_correlation) * noise[..., 1:]
        )
        # A stationary first-order autoregression with unit variance.
        noise[:, 1:] *= np.sqrt(1 - time_correlation**2)
        share = (
            sigma * signal.lfilter([1], [1, -time_correlation], noise, axis=1)
            if len(names)
            else noise
        )
        up, down, value = (
            table[names].to_numpy() for table in (forecast.up, forecast.down, forecast.value)
        )
        width = np.where(share > 0, up, -down)
        if distribution == "set":
            share = np.clip(share, -1, 1) * (width != 0)
            used = np.abs(share).sum(axis=2)
            share *= np.minimum(forecast.budget / np.maximum(used, 1e-12), 1)[..., None]
        realised = value + share * width
        realised = np.where(realised * value < 0, 0.0, realised)
        if component == "Generator":
            realised = np.minimum(
                realised, values.as_built(n, component).p_nom[names].to_numpy(float)
            )
        result[component] = Deviations(names, realised - value)
    return result


def read_samples(
    n: pypsa.Network, study: Study, samples: Any, keywords: Keywords
) -> dict[str, Deviations]:
    """Each sample is a table of `p_set` by load and `p_max_pu` by generator."""
    tables = samples if isinstance(samples, list | tuple) else [samples]
    if not (tables and all(isinstance(table, str | PathLike | pd.DataFrame) for table in tables)):
        raise InputError("samples must be a count, a DataFrame, a path, or a list of those tables.")
    faults, given, notes = Faults(), {}, list[str]()
    reader = SeriesReader(n, keywords, notes, per_unit=True)
    for number, source in enumerate(tables):
        what = f"Sample {number}" if isinstance(source, pd.DataFrame) else str(source)
        table, unknown = reader.read(source, what)
        faults += unknown
        if getattr(table.index, "tz", None) is not None:
            # The snapshots of a network are in UTC, without saying so.
            table = table.tz_convert(read_timezone(keywords.timezone or "UTC")).tz_localize(None)
        for (component, name), column in table.items():
            try:
                series = _megawatts(n, study.forecasts[component], component, name, column)
                given[number, component, name] = series
            except ValueError as error:
                faults.append(f"{what}: {error}")
    for note in notes:
        logger.warning("%s", note)
    faults.raise_if_any()

    result = {}
    for component, forecast in study.forecasts.items():
        named = {name for _, c, name in given if c == component}
        names = forecast.value.columns[forecast.value.columns.isin(named)]
        megawatts = np.zeros((len(tables), len(study.snapshots), len(names)))
        for (number, c, name), series in given.items():
            if c == component:
                megawatts[number, :, names.get_loc(name)] = series - forecast.value[name]
        result[component] = Deviations(names, megawatts)
    return result


def _megawatts(
    n: pypsa.Network, forecast: Forecast, component: str, name: str, column: pd.Series
) -> pd.Series:
    series = column[~column.index.duplicated()].reindex(forecast.value.index)
    if component == "Generator":
        size = values.as_built(n, component).p_nom[name]
        sound, need = (
            series.between(0, 1) & np.isfinite(size),
            "p_max_pu, from 0 to 1, of a finite p_nom",
        )
    else:
        size, sign = 1.0, np.where(forecast.value[name] < 0, -1, 1)
        sound, need = np.isfinite(series) & (series * sign >= 0), "p_set, with the forecast's sign"
    if not sound.all():
        when = sound.idxmin()
        raise ValueError(f"'{name}' is {values.describe(series[when])} at {when}. Give its {need}.")
    return series * size
