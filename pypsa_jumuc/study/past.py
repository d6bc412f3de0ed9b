"""The state before a window: commitment, outputs and storage levels. It is settled only here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.attributes.timeline import Timeline
from pypsa_jumuc.joblist.job_table import Requests
from pypsa_jumuc.jobs import standing
from pypsa_jumuc.jobs.approved import Approval
from pypsa_jumuc.jobs.standing import EarlierOutages

LEVELS = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}
"""The output, the initial value and the cyclic switch of each kind of storage."""
_IDLE_MW = 1e-4
_HAIR = 1e-6
# PyPSA fills unsolved snapshots with zeros, so a figure in one of these shows a solve.
_SIGNS_OF_A_SOLVE = (
    *((component, attribute) for component in UNITS for attribute in ("p", "shut_down")),
    *((component, level) for component, (level, _, _) in LEVELS.items()),
    ("Link", "p0"),
    ("Load", "p"),
    ("Bus", "marginal_price"),
)

Results = Mapping[tuple[str, str], pd.DataFrame]
InitialState = dict[tuple[str, str], pd.Series]
"""PyPSA's attributes for the start of a horizon, by component and attribute."""


@dataclass(frozen=True)
class Resumption:
    """How a re-plan goes on from the plan that it takes up. The stored ledger holds it."""

    origin: int
    """The position in the network at which the first plan began."""
    closing_levels: dict[str, dict[str, float]]
    """By component and name: where that plan leaves each storage."""
    stuck: Sequence[str] = ()
    """The rows of approved jobs that have no place left, and stay where they are."""
    lifted: Sequence[str] = ()
    """Demands on energy that no dispatch can meet any more."""


@dataclass(frozen=True)
class Past:
    """What a study took over from the snapshots before it."""

    length: int
    """How many solved snapshots lead up to the horizon."""
    has_dispatch: bool
    """False if they hold a commitment only."""
    state: InitialState
    outages: EarlierOutages
    own_levels: list[tuple[str, str]]
    """Storage whose initial level the user has changed since the last plan. That level counts."""
    resumption: Resumption | None = None
    unserved: float = 0.0
    """The MWh that count against `max_unserved_energy` already."""


def read_past(
    n: pypsa.Network, time: Timeline, requests: Requests, approval: Approval | None = None
) -> Past:
    plan = _plan_on_these_snapshots(n) if len(time.planned) < len(time) else None
    solved = _solved(n, plan) if time.first else np.zeros(len(time), bool)
    ledger = approval.ledger(time.first) if approval else plan["ledger"] if plan else None
    outages = standing.read(n, time, requests, ledger)
    unsolved = np.flatnonzero(~solved[: time.first])
    before = slice(unsolved[-1] + 1 if unsolved.size else 0, time.first)
    at_first = _state_after_outages(n, time, requests, int(before.start))
    if before.start == before.stop:
        return Past(0, False, at_first, outages, [])

    results = {(c, "status"): values.result(n, c, "status", 1.0).iloc[before] for c in UNITS}
    if _holds_a_dispatch(n):
        for component in UNITS:
            only_p0 = component == "Link" and n.c[component].dynamic["p"].empty
            output = values.result(n, component, "p0" if only_p0 else "p")
            results[component, "p"] = output.iloc[before]
        for component, (level, _, _) in LEVELS.items():
            results[component, level] = values.result(n, component, level).iloc[before]
    state, own = state_after(n, results, at_first), _own_levels(n, plan, time.first)
    for component, (_, initial, _) in LEVELS.items():
        if (component, initial) in state:
            names = [name for kind, name in own if kind == component]
            state[component, initial] = state[component, initial].drop(names, errors="ignore")
    return Past(int(before.stop - before.start), _holds_a_dispatch(n), state, outages, own)


def _state_after_outages(
    n: pypsa.Network, time: Timeline, requests: Requests, first: int
) -> InitialState:
    """A unit that was out in full up to snapshot `first` starts off, whatever its attributes."""
    spans, now = defaultdict(list), float(time.begins[first])
    for request in requests.values():
        is_dated = request.component in UNITS and request.start is not None
        if is_dated and time.position(request.start) < first:
            began = time.hour(request.start) - now
            back = time.finish(began + now, request.duration) - now
            spans[request.asset].append((began, back, request.share))

    state: InitialState = {}
    for (component, name), own in spans.items():
        since = 0.0
        for edge in sorted({t for span in own for t in span[:2] if t < -_HAIR}, reverse=True):
            if sum(share for began, back, share in own if began <= edge < back) < 1 - _HAIR:
                break
            since = edge
        if since < 0:
            unit = n.c[component].static.loc[name]
            snapshots = int(-since / (time.hours[first] or 1) + _HAIR)
            for attribute, value in (
                ("up_time_before", 0),
                ("down_time_before", int(max(snapshots, unit.down_time_before, 1))),
                ("p_init", 0.0),
            ):
                known = state.get((component, attribute))
                state[component, attribute] = pd.concat([known, pd.Series({name: value})])
    return state


def state_after(
    n: pypsa.Network, results: Results, at_first: InitialState | None = None
) -> InitialState:
    """The state at the end of consecutive results, which began from `at_first` or as `n` says.

    `results` has the tables `status`, `p`, `state_of_charge` and `e`, as far as they are known.
    """
    state: InitialState = {}
    for component in UNITS:
        static = n.c[component].static
        status, output = (results.get((component, key)) for key in ("status", "p"))
        if output is not None and len(output):
            output = output.reindex(columns=static.index).fillna(0.0)
            state[component, "p_init"] = output.iloc[-1]
        units = static[static.committable.astype(bool)].copy()
        for attribute in ("up_time_before", "down_time_before"):
            units.update(
                {attribute: (at_first or {}).get((component, attribute), units[attribute])}
            )
        if status is not None and len(status) and len(units):
            on = status.reindex(columns=units.index).fillna(1.0).to_numpy() > 0.5
            if output is not None:
                # A unit that was not committable at the time has no true status.
                on |= output[units.index].abs().to_numpy() > _IDLE_MW
            up, down = _times_in_state(units, on)
            state[component, "up_time_before"], state[component, "down_time_before"] = up, down
    for component, (level, initial, cyclic) in LEVELS.items():
        static = n.c[component].static
        if (table := results.get((component, level))) is not None and table.size:
            names = static.index[~static[cyclic].astype(bool)]
            state[component, initial] = table.iloc[-1].reindex(names).fillna(0.0)
    return state


def start_from(private: pypsa.Network, state: InitialState) -> None:
    """Write `state` into a network that begins with the first snapshot after it."""
    for (component, attribute), series in state.items():
        static = private.c[component].static
        if component in LEVELS:
            # PyPSA spares an initial level the standing loss of the first snapshot.
            loss = values.dense(
                private, component, "standing_loss", private.snapshots[:1], series.index
            )
            series = series * (1 - loss.iloc[0]) ** private.snapshot_weightings.stores.iloc[0]
        static[attribute] = (
            series.reindex(static.index).fillna(static[attribute]).astype(series.dtype)
        )


def initial_levels(n: pypsa.Network) -> dict[str, dict[str, float]]:
    return {c: n.c[c].static[initial].to_dict() for c, (_, initial, _) in LEVELS.items()}


def _times_in_state(units: pd.DataFrame, on: np.ndarray) -> tuple[pd.Series, pd.Series]:
    """For how many snapshots each unit has been up, and down."""
    is_on = on[-1]
    switched = on[::-1] != is_on
    up, down = units.up_time_before.to_numpy(int), units.down_time_before.to_numpy(int)
    # In PyPSA a down time overrules an up time, and with neither the unit has always been off.
    up = np.where(down > 0, 0, up)
    down = np.where((down == 0) & (up == 0), units.min_down_time.to_numpy(int), down)
    length = np.where(
        switched.any(axis=0), switched.argmax(axis=0), len(on) + np.where(is_on, up, down)
    )
    return pd.Series(length * is_on, units.index), pd.Series(length * ~is_on, units.index)


def _plan_on_these_snapshots(n: pypsa.Network) -> dict[str, Any] | None:
    """A plan counts in positions, which mean nothing once the snapshots have moved."""
    if (plan := stored.plan(n)) is None:
        return None
    position, label = plan["ledger"]["anchor"]
    same = position < len(n.snapshots) and stored.label_text(n.snapshots[position]) == label
    return plan if same else None


def _holds_a_dispatch(n: pypsa.Network) -> bool:
    return n.is_solved or any(
        not n.c[component].dynamic[attribute].empty
        for component, attribute in _SIGNS_OF_A_SOLVE
        if attribute != "shut_down"
    )


def _solved(n: pypsa.Network, plan: dict[str, Any] | None) -> np.ndarray:
    snapshots = n.snapshots
    solved = np.zeros(len(snapshots), bool)
    if not _holds_a_dispatch(n):
        # As in PyPSA, a commitment that the user has filled in is a past too.
        for component in UNITS:
            status = n.c[component].dynamic["status"].reindex(snapshots)
            solved |= status.notna().to_numpy().any(axis=1).astype(bool)
        return solved
    for component, attribute in _SIGNS_OF_A_SOLVE:
        table = n.c[component].dynamic[attribute].reindex(snapshots).to_numpy(float)
        solved |= np.nan_to_num(table).any(axis=1)
    if plan is not None:
        last, _ = plan["ledger"]["anchor"]  # snapshots may have been added since
        solved[plan["options"]["snapshots"] or slice(last + 1)] = True
    # Without demand a solve may leave no trace, so such a snapshot goes with the one before it.
    demand = values.dense(n, "Load", "p_set", snapshots, values.active(n, "Load").index)
    unknown = ~solved & ~demand.to_numpy().any(axis=1)
    known = pd.Series(np.where(unknown, np.nan, solved))
    return known.ffill().fillna(float(not solved.any())).to_numpy(bool)


def _own_levels(n: pypsa.Network, plan: dict[str, Any] | None, first: int) -> list[tuple[str, str]]:
    if plan is None:
        return []
    ledger, now = plan["ledger"], initial_levels(n)
    own = {
        (component, name)
        for component, then in ledger["levels"].items()
        for name, level in then.items()
        if not np.isclose(now[component].get(name, level), level)
    }
    is_same_window = (plan["options"]["snapshots"] or [0])[0] == first
    if is_same_window and plan.get("migrated_from") != 1:
        own |= {(component, name) for component, name in ledger["start"]["own_levels"]}
    return sorted(own)
