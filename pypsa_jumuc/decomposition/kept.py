"""The pieces of a stored plan that a change leaves as they are, with their proofs.

A piece's bound holds as long as its inputs, its outages and its boundaries are the same. Each of
those is checked here, snapshot by snapshot.
"""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.adequacy.fleet import losses_of
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.decomposition.boundaries import Boundary, UnitBoundary
from pypsa_jumuc.decomposition.division import Division
from pypsa_jumuc.decomposition.horizon import Subhorizon
from pypsa_jumuc.decomposition.tasks import PiecePlan
from pypsa_jumuc.digest import digest
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.results import entries, fingerprint, record
from pypsa_jumuc.results.store import stored_tables
from pypsa_jumuc.study.energy_limits import energy_limits
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import longest_up_or_down_time

_OF_A_DISPATCH = (
    "load_budget", "renewable_budget", "spill_cost", "single_circuit_cost", "reserve_factor",
    "cover_largest_unit", "max_bus_angle", "max_unserved_energy", "certify",
)  # fmt: skip
_OF_THE_MODEL = ("contingencies", "transmission_losses", "linearized_unit_commitment")


def as_stored(
    study: Study, pieces: dict[Subhorizon, PiecePlan], boundaries: dict[int, Boundary]
) -> list[dict[str, Any]]:
    """Each with the boundary before it. Its costs count in `money`."""
    records: list[dict[str, Any]] = [
        {
            "first": first,
            "end": end,
            "boundary": asdict(boundaries[first]) if first in boundaries else None,
            "upper": piece.upper,
            "costs": piece.costs,
            "money": study.money,
        }
        for (first, end), piece in pieces.items()
    ]
    records[0]["totals"] = [limit.constant for limit in energy_limits(study)]
    return records


class KeptPieces:
    """Positions are those of `study`, which covers the plan's snapshots from some point on."""

    def __init__(self, n: pypsa.Network, study: Study) -> None:
        self._n, self._study, self._plan = n, study, record.read_robust(n)
        before = record.planned_snapshots(n, self._plan)
        self._offset = offset = len(before) - len(study.snapshots)
        records = self._plan["pieces"]
        self._records = {
            (max(r["first"] - offset, 0), r["end"] - offset): r
            for r in records
            if r["end"] > offset
        }
        parts = [before[r["first"] : r["end"]] for r in self._records.values()]
        now = fingerprint.digests_by_part(n, parts, fingerprint.input_digests(n))
        self._is_same = self._has_the_same_options() & (
            not fingerprint.outputs_changed(n, self._plan)
        )
        for (span, piece), inputs in zip(self._records.items(), now, strict=True):
            self._is_same[slice(*span)] &= (
                inputs == piece["inputs"] and piece["money"] == study.money
            )
        self._lost = pd.concat({c: record.lost_share(n, c) for c in MAINTAINED}, axis=1)[offset:]
        self._lost = self._lost.loc[:, self._lost.any()]
        self.boundaries = {
            first: _boundary(piece["boundary"], self._used)
            for (first, _), piece in self._records.items()
            if piece["boundary"] and (first or not offset)
        }

    @staticmethod
    def exist(n: pypsa.Network) -> bool:
        return bool(record.read(n).get("pieces"))

    @property
    def division(self) -> Division:
        """A first piece that is shorter than an up or down time joins the next."""
        *inner, last = (end for _, end in self._records)
        shortest = longest_up_or_down_time(self._study) * bool(self._offset)
        edges = [0, *(edge for edge in inner if edge >= shortest), last]
        return Division(edges, edges, may_be_one_model=False)

    @property
    def shares_still_hold(self) -> bool:
        """Whether the levels and the shares of energy are worth keeping."""
        has_shares = all(len(b.allowed) == len(self._used) for b in self.boundaries.values())
        return has_shares and bool(self._is_same.any())

    def unchanged(self, out: np.ndarray) -> np.ndarray:
        """By snapshot: whether its inputs, and these outages, are those of the plan."""
        losses = losses_of(self._study.jobs, out)
        is_same = self._is_same.copy()
        for asset in {*losses, *self._lost}:
            then = self._lost[asset].to_numpy() if asset in self._lost else 0.0
            is_same &= np.isclose(
                np.minimum(losses.get(asset, 0.0), 1), np.minimum(then, 1), 0, 1e-9
            )
        return is_same

    def pieces(
        self, out: np.ndarray, around: dict[Subhorizon, tuple[Boundary | None, Boundary | None]]
    ) -> dict[Subhorizon, PiecePlan]:
        """Those that hold for these outages, and between these boundaries."""
        unchanged, count = self.unchanged(out), len(self._is_same)
        return {
            (first, end): self._piece((first, end))
            for (first, end), own in around.items()
            if (first, end) in self._records
            and (first or not self._offset)
            and unchanged[first:end].all()
            and digest(own) == digest([self.boundaries.get(e) for e in (first, end % count)])
        }

    def costs_in(self, span: Subhorizon) -> list[tuple[float, float]]:
        """Of each stored piece in there: the cost of its worst scenario, and its bound."""
        return [
            (float(piece["costs"]["total"]), float(piece["upper"]))
            for (first, _), piece in self._records.items()
            if span[0] <= first < span[1]
        ]

    def _piece(self, span: Subhorizon) -> PiecePlan:
        """Its lower bound is for its commitment alone: the cost of the worst scenario found."""
        stored_as = self._records[span]
        costs = {line: float(cost) for line, cost in stored_as["costs"].items()}
        first, end = stored_as["first"], stored_as["end"]
        shedding, contingencies = (
            [
                row | {"snapshot": row["snapshot"] - first}
                for row in self._plan[kind]
                if first <= row["snapshot"] < end
            ]
            for kind in ("shedding", "contingencies")
        )
        forecast, worst = (
            {key: t.iloc[slice(*span)] for key, t in own.items()} for own in self._tables
        )
        return PiecePlan(
            lower=costs["total"],
            upper=float(stored_as["upper"]),
            scenario=self._scenario[slice(*span)].ravel(),
            forecast=forecast,
            worst=worst,
            costs=costs,
            shedding=shedding,
            contingencies=contingencies,
            seconds=0.0,
        )

    @cached_property
    def _tables(self) -> tuple[Tables, Tables]:
        return stored_tables(self._n, self._study)

    @cached_property
    def _scenario(self) -> np.ndarray:
        shares = record.worst_scenario(self._n, self._study)
        return shares.reshape(len(self._is_same), len(shares) // len(self._is_same))

    @cached_property
    def _used(self) -> np.ndarray:
        """Of each limit on energy, since the plan's first snapshot."""
        totals = np.array([limit.constant for limit in energy_limits(self._study)])
        then = np.array(self._plan["pieces"][0]["totals"], float)
        return then - totals if len(then) == len(totals) else 0 * totals

    def _has_the_same_options(self) -> np.ndarray:
        now, then = record.to_json(entries.options(self._n, self._study)), self._plan["options"]
        lifted = [
            r and list(r.lifted)
            for r in (self._study.past.resumption, record.resumption(self._plan))
        ]
        is_alike = all(now[k] == then.get(k) for k in _OF_THE_MODEL) and (lifted[0] or []) == (
            lifted[1] or []
        )
        is_same = np.full(len(self._study.snapshots), is_alike)
        for name in _OF_A_DISPATCH:
            old = then[name][self._offset :] if isinstance(then[name], list) else then[name]
            is_same &= np.asarray(now[name]) == np.asarray(old)
        return is_same


def _boundary(given: dict[str, Any], used: np.ndarray) -> Boundary:
    def arrays(lists: dict[str, Any]) -> dict[str, np.ndarray]:
        kinds = {"was_on": bool, "held": int}
        return {name: np.array(own, kinds.get(name, float)) for name, own in lists.items()}

    units = {component: UnitBoundary(**arrays(own)) for component, own in given["units"].items()}
    allowed = np.array(given["allowed"], float)
    allowed = allowed - used if len(allowed) == len(used) else allowed
    return Boundary(units, arrays(given["levels"]), arrays(given["prices"]), allowed)
