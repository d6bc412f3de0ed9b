"""The rules on capacity against the forecast: the reserve, and the risk of lost load."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from pypsa_jumuc.results.validation.reader import SWITCHED, Reader

_MOST_STATES = 2**17
_MOST_STEADY_SIZES = 60


def check(reader: Reader) -> None:
    factor, limit = reader.option("reserve_factor"), reader.option("max_lolp")
    cover = reader.options.get("cover_largest_unit")
    if factor is None and limit is None and not cover:
        return
    loads = reader.assets("Load")
    draw = -loads.sign * _at_electric(reader, loads.bus)
    load = (reader.given("Load", "p_set") * draw).sum(axis=1)
    available = {component: _available(reader, component) for component in SWITCHED}
    if factor is not None or cover:
        _check_reserve(reader, available, load, 1.0 if factor is None else factor)
    if limit is not None:
        excess = (_loss_of_load(reader, available, load.to_numpy()) - limit).to_frame("")
        reader.flag("max_lolp", "", excess, 1e-12 + 1e-6 * limit.to_numpy()[:, None])


def _at_electric(reader: Reader, buses: pd.Series) -> pd.Series:
    electric = reader.assets("Bus").carrier.isin(["AC", "DC"])
    electric = electric if electric.any() else ~electric
    return buses.isin(electric.index[electric]).astype(float)


def _available(reader: Reader, component: str) -> pd.DataFrame:
    """The MW that each unit can feed into the electric buses, if it is on."""
    assets = reader.assets(component)
    if assets.empty:
        return pd.DataFrame(index=reader.snapshots, columns=assets.index, dtype=float)
    if component == "Generator":
        feed = assets.sign * _at_electric(reader, assets.bus)
    else:
        feed = -_at_electric(reader, assets.bus0) * (component == "Link")
        for port in reader.n.c[component].ports[component == "Link" :]:
            rate = f"rate{port}" if component == "Process" else "efficiency" + port * (port != "1")
            at_port = _at_electric(reader, assets[f"bus{port}"])
            feed = reader.given(component, rate, 0.0) * at_port + feed
    share = reader.given(component, "p_max_pu").clip(lower=0) * feed.clip(lower=0)
    return (share * reader.usable_share(component) * assets.p_nom).fillna(0)


def _check_reserve(
    reader: Reader, available: dict[str, pd.DataFrame], load: pd.Series, factor: pd.Series | float
) -> None:
    running = {c: (table * reader.on(c)).fillna(0) for c, table in available.items()}
    uncertain = sum(reader.half_widths("Generator", 1.0), 0 * running["Generator"].notna()).any()
    need = factor * (load - running["Generator"].loc[:, uncertain].sum(axis=1))
    running["Generator"] = running["Generator"].loc[:, ~uncertain]
    # The last column holds the largest running unit.
    sizes = np.sort(np.hstack([np.zeros((len(load), 1)), *running.values()]).astype(float), axis=1)
    if reader.option("reserve_factor") is not None:
        reader.flag("reserve_factor", "", (need - sizes.sum(axis=1)).to_frame(""))
    if reader.options.get("cover_largest_unit"):
        reader.flag("cover_largest_unit", "", (need - sizes[:, :-1].sum(axis=1)).to_frame(""))


def _loss_of_load(
    reader: Reader, available: dict[str, pd.DataFrame], load: np.ndarray
) -> np.ndarray:
    """By snapshot, the chance that more MW fail than there are to spare."""
    rates = reader.given("Generator", "forced_outage_rate", 0.0).to_numpy()[0]
    spare = sum(table.sum(axis=1).to_numpy() for table in available.values()) - load + 1e-6
    sizes = available["Generator"].to_numpy()
    # Wind that can fail has a new size in every snapshot, so it gets a small table of its own.
    varies = available["Generator"].nunique().to_numpy() > _MOST_STEADY_SIZES
    groups = [(rates > 0) & ~varies, (rates > 0) & varies]
    table = functools.lru_cache(maxsize=64)(_failures)
    risk = np.zeros(len(load))
    for row in range(len(load)):
        (failed, _, beyond), (others, chance, _) = (
            table(tuple(sizes[row, group].tolist()), tuple(rates[group].tolist()))
            for group in groups
        )
        risk[row] = chance @ beyond[np.searchsorted(failed, spare[row] - others, "right")]
    return risk


def _failures(sizes: tuple[float, ...], rates: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """The sums of MW that may fail, the chance of each, and the chance of that much or more."""
    failed: np.ndarray = np.zeros(1)
    chance: np.ndarray = np.ones(1)
    for size, rate in zip(sizes, rates, strict=True):
        failed = np.r_[failed, failed + size].round(7)
        if len(failed) > 2 * _MOST_STATES:
            # Rounding down understates the risk a little, and so raises no false alarm.
            step = failed.max() / _MOST_STATES
            failed = failed // step * step
        failed, state = np.unique(failed, return_inverse=True)
        chance = np.bincount(state, np.r_[chance * (1 - rate), chance * rate])
    return failed, chance, np.r_[chance[::-1].cumsum()[::-1], 0.0]
