"""Extra commitment rows that cut off fractional points and no optimal schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.terms import ABSENT, Term, add_rows, earlier, labels, named

_LONGEST_TRAJECTORY = 12


@dataclass
class Implied:
    """Labels of what the extra rows make needless."""

    integers: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, dtype=int)])
    """Variables that take whole values without being declared integer."""
    rows: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, dtype=int)])


def define_tight_commitment(
    n: pypsa.Network, study: Study, component: str, untouchable: np.ndarray, implied: Implied
) -> None:
    """Tighten the units that never gain from a start or stop counted in excess.

    PyPSA only bounds `start_up` and `shut_down` from below. They can be pinned to the change of
    status unless they earn money or the user's own constraints read them (`untouchable` labels).
    """
    m, snapshots = n.model, study.snapshots
    names = values.flagged(n, component, "committable")
    safe = np.ones(len(names), dtype=bool)
    for switch in ("start_up", "shut_down"):
        safe &= ~np.isin(labels(m, f"{component}-{switch}", names), untouchable).any(axis=0)
        cost = values.dense(n, component, f"{switch}_cost", snapshots, names)
        safe &= (cost >= 0).all().to_numpy()
    names = named(names[safe])
    if names.empty:
        return

    static = n.c[component].static.loc[names]
    coords = [snapshots, names]
    on, start, stop = (
        labels(m, f"{component}-{variable}", names)
        for variable in ("status", "start_up", "shut_down")
    )
    # The first snapshot depends on the initial state, which PyPSA's own rows look after.
    later = (np.arange(len(snapshots)) > 0)[:, None]
    change = [(1, start), (-1, stop), (-1, on), (1, earlier(on))]
    add_rows(m, f"{component}-tight-switch", coords, change, "=", where=later)
    no_min_up = (static.min_up_time <= 0).to_numpy()
    add_rows(m, f"{component}-tight-start", coords, [(1, start), (-1, on)], "<=", where=no_min_up)
    no_min_down = (static.min_down_time <= 0).to_numpy()
    add_rows(m, f"{component}-tight-stop", coords, [(1, stop), (1, on)], "<=", 1, no_min_down)

    # A unit is not on in two snapshots running if its one outage covers either of them.
    one_outage = ((static.maintenance_pu == 1) & (static.maintenance_events == 1)).to_numpy()
    out = labels(m, f"{component}-maintenance", names)
    outage = [(1, earlier(out)), (1, labels(m, f"{component}-maintenance_start", names))]
    add_rows(
        m, f"{component}-tight-outage", coords, [(1, on), (-1, start), *outage], "<=", 1,
        where=later & one_outage & (out != ABSENT),
    )  # fmt: skip

    output = labels(m, f"{component}-p", names)
    start, stop = np.where(later, start, ABSENT), np.where(later, stop, ABSENT)
    capped = np.zeros(len(names), dtype=bool)
    for side, terms, where in _trajectories(n, component, snapshots, static, on, start, stop):
        add_rows(m, f"{component}-tight-{side}", coords, [(1, output), *terms], "<=", where=where)
        capped |= where

    implied.integers += [start[1:].ravel(), stop[1:].ravel()]
    if study.options.extra_functionality is None:  # which could have rewritten PyPSA's rows
        for constraint, where in (
            ("com-transition-start-up", later),
            ("com-transition-shut-down", later),
            ("com-p-upper", capped & (out == ABSENT)),
        ):
            rows = m.constraints[f"{component}-{constraint}"].labels.sel(name=names)
            implied.rows.append(np.where(where, rows.transpose("snapshot", "name"), ABSENT).ravel())


def _trajectories(
    n: pypsa.Network,
    component: str,
    snapshots: pd.Index,
    static: pd.DataFrame,
    on: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
) -> Iterator[tuple[str, list[Term], np.ndarray]]:
    """Output is capped for a while after a start and before a stop, by the ramps.

    One row can hold several starts and stops if the minimum up time lets only one of them happen.
    """

    def per_unit(attribute: str) -> pd.DataFrame:
        return values.dense(n, component, attribute, snapshots, static.index)

    size = static.p_nom.to_numpy(float)
    top = per_unit("p_max_pu").to_numpy()
    min_up = np.maximum(static.min_up_time.to_numpy(int), 1)

    def cuts(switch: str, ramp: str) -> tuple[list[np.ndarray], np.ndarray]:
        first = static[switch].fillna(np.inf).to_numpy(float)
        rate = per_unit(ramp).fillna(1).max().clip(lower=0).to_numpy()
        steps = range(_LONGEST_TRAJECTORY)
        depth = [size * np.maximum(top - first - step * rate, 0) for step in steps]
        return depth, np.sum([(cut > 1e-9).any(axis=0) for cut in depth], axis=0)

    rise, rise_steps = cuts("ramp_limit_start_up", "ramp_limit_up")
    fall, fall_steps = cuts("ramp_limit_shut_down", "ramp_limit_down")

    def row(starts: np.ndarray, stops: np.ndarray) -> list[Term]:
        return [
            (-size * top, on),
            *((rise[i] * (i < starts), earlier(start, i)) for i in range(starts.max())),
            *((fall[i] * (i < stops), earlier(stop, -1 - i)) for i in range(stops.max())),
        ]

    starts = np.minimum(rise_steps, min_up)
    yield "rise", row(starts, np.minimum(fall_steps, min_up - starts)), starts > 0
    stops = np.minimum(fall_steps, min_up)
    split = (rise_steps + fall_steps > min_up) | (starts == 0)
    yield "fall", row(np.minimum(rise_steps, min_up - stops), stops), split & (stops > 0)
