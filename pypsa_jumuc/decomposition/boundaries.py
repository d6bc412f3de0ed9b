"""Boundary conditions, which let two neighbouring pieces be planned apart.

Each side keeps the condition in every scenario. Then every rule that links the two holds as well:
up and down times by the statuses, ramps by the bands, and storage by the levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class UnitBoundary:
    """For the active units of one component. Arrays are by unit."""

    was_on: np.ndarray
    held: np.ndarray
    """For how many snapshots before the boundary the status is `was_on`; 0 if not committable."""
    next_status: np.ndarray
    """Just after the boundary. NaN where no ramp depends on it, which leaves it free."""
    before: np.ndarray
    """The least and the most output just before the boundary, by (side, unit)."""
    after: np.ndarray


@dataclass(frozen=True)
class Boundary:
    """By component. Where the horizon's end meets its start, there are levels only."""

    units: dict[str, UnitBoundary]
    levels: dict[str, np.ndarray]
    """Of the storage, at the end of the snapshot before the boundary. NaN if it does not cross."""
    prices: dict[str, np.ndarray]
    """What a stored MWh is worth about then."""
    allowed: np.ndarray
    """Of each limit on energy, how much is for the snapshots before the boundary."""


NO_CONDITION = Boundary({}, {component: np.empty(0) for component in LEVELS}, {}, np.empty(0))
"""Where no snapshot depends on another."""


def read_boundary(
    window: Study, out: np.ndarray, dispatches: tuple[Tables, Tables], at: int, longest: int
) -> Boundary:
    """From a plan of a few snapshots on both sides, dispatched at its lowest and highest net load.

    `at` is the first snapshot after the boundary, and `longest` the length of the piece before it.
    `out` is by (job, snapshot). At 0 only cyclic storage counts, and the window's end stands in.
    """
    tables = dispatches[1]
    units = {
        c: _unit_boundary(Assets(window, c), out, dispatches, at, longest) for c in UNITS if at
    }
    # The price of shedding or spill in one window says little of the worth of stored energy.
    dearest = np.abs(Assets(window, "Generator").series("marginal_cost")).max(initial=0)
    levels, prices = {}, {}
    for component, (level, _, cyclic) in LEVELS.items():
        storage = Assets(window, component)
        crosses = storage.flag(cyclic) | (at > 0)
        levels[component] = np.where(crosses, _series(tables, storage, level)[at - 1], np.nan)
        by_bus = tables["Bus", "marginal_price"].median().clip(-dearest, dearest)
        prices[component] = by_bus.reindex(storage.static.bus).fillna(0).to_numpy(float)
        prices[component] = prices[component] * window.weights.sum() / (window.hours.sum() or 1)
    return Boundary(units, levels, prices, np.empty(0))


def _unit_boundary(
    units: Assets, out: np.ndarray, dispatches: tuple[Tables, Tables], at: int, longest: int
) -> UnitBoundary:
    committable = units.flag("committable")
    on = np.where(committable, _series(dispatches[1], units, "status") > 0.5, True)
    was_on, is_on = on[at - 1], on[at]
    needed = np.where(was_on, units.number("min_up_time"), units.number("min_down_time"))
    so_far, to_come = (np.cumprod(s == was_on, axis=0).sum(0) for s in (on[:at][::-1], on[at:]))
    # A run that began before the window is as long as the switch after the boundary needs it to be.
    held = np.where(so_far < at, so_far, np.maximum(so_far, needed - to_come))
    held = np.minimum(held, np.clip(needed, 1, longest)).astype(int) * committable

    left = on * (1 - _lost_share(units, out))
    least, most = (np.where(left > 0, limit, 0.0) * left for limit in units.limits("p"))
    low, high = (_series(tables, units, "p") for tables in dispatches)
    rise = _ramp(units, "up", "start_up", at, running=was_on, other=is_on)
    fall = _ramp(units, "down", "shut_down", at, running=is_on, other=was_on)
    low_before, high_after = _shared(
        rise, np.minimum(low, high)[at - 1], high[at], least[at - 1], most[at]
    )
    low_after, high_before = _shared(
        fall, np.minimum(low, high)[at], high[at - 1], least[at], most[at - 1]
    )
    ramps = committable & (np.isfinite(rise) | np.isfinite(fall))
    return UnitBoundary(
        was_on=was_on,
        held=held,
        next_status=np.where(ramps, is_on, np.nan),
        before=np.array([low_before, high_before]),
        after=np.array([low_after, high_after]),
    )


def _ramp(
    units: Assets, side: str, switch: str, at: int, running: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """PyPSA's limit in MW on the step from the side whose status is `running` to the other."""
    steady, jump = units.series(f"ramp_limit_{side}")[at], units.number(f"ramp_limit_{switch}")
    share = np.nan_to_num(steady, nan=1.0) * running
    share += np.nan_to_num(jump, nan=1.0) * (1.0 * other - running)
    limit = share * np.where(share == 0, 0.0, units.number("p_nom"))
    return np.where(np.isnan(steady) & np.isnan(jump), np.inf, limit)


def _shared(
    ramp: np.ndarray, base: np.ndarray, top: np.ndarray, least: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A floor for the output `base` and a ceiling for `top`, `ramp` apart.

    Each gets half of the room that is left, unless it has no use for that much. If there is
    none, `top` comes first: too low a ceiling sheds load.
    """
    limited = np.isfinite(ramp)
    ramp = np.where(limited, ramp, 0.0)
    floor = np.maximum((base + top - ramp) / 2, top - ramp)
    floor = np.maximum(np.minimum(floor, most - ramp), least)
    return np.where(limited, floor, -np.inf), np.where(limited, floor + ramp, np.inf)


def _lost_share(units: Assets, out: np.ndarray) -> np.ndarray:
    lost = np.zeros((len(units.study.snapshots), len(units)))
    for job, is_out in zip(units.study.jobs, out, strict=True):
        if job.component == units.component:
            lost[:, units.names.get_loc(job.name)] += job.loss * is_out
    return lost


def _series(tables: Tables, assets: Assets, attribute: str) -> np.ndarray:
    table = tables.get((assets.component, attribute))
    if table is None or not table.size:
        return np.zeros((len(assets.study.snapshots), len(assets)))
    return table.reindex(columns=assets.names, fill_value=0.0).to_numpy(float)
