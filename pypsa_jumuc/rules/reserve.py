"""The spinning reserve: running capacity against `reserve_factor` times the forecast net load.

It holds for the whole system, and for the system without any parts that outages cut off.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.adequacy.fleet import Fleet, Part, losses_of
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.grid.graph import Branches, by_topology, overlapping_sets
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, Term, earlier, named, values_at
from pypsa_jumuc.rules.job_columns import OPEN, OUT, RUNNING, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import HAIR, BySnapshot, Calendar, Clause, Rule, span, without_noise
from pypsa_jumuc.study.study import Study

_LARGEST_UNITS = 6
_MOST_SETS_UP_FRONT = 5_000
_MOST_REMAINDERS_UP_FRONT = 16


@dataclass(frozen=True, eq=False)
class _Remainder:
    """The system without some parts. The rule holds for it while all of `boundary` is open."""

    units: np.ndarray
    need: np.ndarray
    """By snapshot; 0 where the rule for the whole system implies this one."""
    boundary: Branches = ()


class Reserve(Rule):
    options = ("reserve_factor", "cover_largest_unit")
    counts_capacity = True

    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        super().__init__(study, breaks)
        fleet = self._fleet = Fleet(study.network, study.snapshots, study.accreditation)
        factor = self._factor = study.limits["reserve_factor"]
        self._covers_largest = "cover_largest_unit" in study.limits
        uncertain = fleet.units.isin([("Generator", name) for name in study.sources.uncertain])
        self._may_be_largest = ~uncertain & self._covers_largest
        # An uncertain generator lowers the net load, so its forecast counts `factor` times.
        size = fleet.capacity * np.where(uncertain & (fleet.capacity > 0), factor[:, None], 1.0)
        # Beyond all that is needed, a size would only spoil the solver's arithmetic, unless
        # just a share of it may count.
        derated = fleet.units.isin([job.request.asset for job in study.jobs if not job.stops.all()])
        if study.options.linearized_unit_commitment:
            switched = [
                (c, u) for c in UNITS for u in values.flagged(study.network, c, "committable")
            ]
            derated |= fleet.units.isin(switched)
        enough = (factor * fleet.loads.clip(min=0).sum(axis=1)).max()
        self._size, self._full_size = np.where(derated, size, np.fmin(size, enough)), size
        self._per_mw = self._of_extendables(size)
        self._unit, self._tie = fleet.lost_by(study.jobs)[0], fleet.tie_of(study.jobs)
        self._lost = np.zeros((len(factor), len(study.jobs)))
        for job in np.flatnonzero(self._unit >= 0).tolist():
            self._lost[:, job] = self._size[:, self._unit[job]] * study.jobs[job].loss

        need = factor * fleet.load - self.waived("Reserve")
        self._whole = _Remainder(np.ones(len(fleet.units), dtype=bool), need)
        self._remainders: dict[tuple[Part, ...], _Remainder] = {}
        self._learnt: dict[object, tuple[int, np.ndarray, _Remainder]] = {}
        """Snapshots that outages have left short, each with the units that counted."""
        self.knows_all_topologies = True
        """False once `anticipate` has left some for `learn_topologies`."""

    @classmethod
    def read_options(cls, given: Mapping[str, Any], by_snapshot: BySnapshot) -> dict[str, Any]:
        cover = {"cover_largest_unit": True} if given.get("cover_largest_unit") else {}
        if (factor := given.get("reserve_factor", 1.0 if cover else None)) is None:
            return {}
        return cover | {"reserve_factor": by_snapshot("reserve_factor", factor)}

    @classmethod
    def doubts(cls, study: Study) -> Iterator[str]:
        if 0 < (factor := float(np.max(study.limits.get("reserve_factor", 0)))) < 1:
            advice = f" For a reserve of {100 * factor:g} %, pass {1 + factor:g}." * (factor < 0.5)
            yield (
                f"reserve_factor={factor:g} asks for less running capacity than the net load "
                f"itself.{advice}"
            )

    def constrain_dispatch(self, m: LinearModel) -> None:
        names = named([":".join(unit) for unit in self._fleet.units])
        on = np.full(self._size.shape, ABSENT)
        for component in UNITS:
            own = self._fleet.units.get_level_values(0) == component
            on[:, own] = m.labels(f"{component}-status", self._fleet.units[own].get_level_values(1))
        sizes = self._size.copy()
        for position, per_mw in self._per_mw.items():
            component, name = self._fleet.units[position]
            sizes[:, position], on[:, position] = per_mw, m.labels(f"{component}-p_nom", [name])
        jobs, unit = keys(self.study.jobs)[self._unit >= 0], self._unit[self._unit >= 0]
        derated = np.where(on[:, unit] != ABSENT, m.labels(RUNNING, jobs), m.labels(OUT, jobs))
        for number, remainder in enumerate([self._whole, *self._remainders.values()]):
            opened = self._open_columns(m, remainder)
            applies = (opened != ABSENT).all(axis=1) & ((remainder.need > 0) | (number == 0))
            size = sizes * remainder.units * applies[:, None]
            lost = self._lost[:, self._unit >= 0] * (size[:, unit] > 0)
            running = _Running(names, size, on, self._may_be_largest, unit, lost, derated)
            # Each tie that is closed waives all of the need.
            waiver = (-remainder.need[:, None], opened)
            need = np.where(applies, remainder.need * (1 - opened.shape[1]), -np.inf)
            running.require(m, f"Reserve-cut-off-{number}" if number else "Reserve", need, waiver)

    def approximate_dispatch(self, m: LinearModel, periods: Periods) -> None:
        """With every unit on, in the tightest snapshot of each period and in those learnt."""
        if not periods.jobs:
            return
        counted, spare = self._spare
        runs = zip(periods.begins, np.split(spare, periods.begins[1:]), strict=True)
        tightest = np.array([first + part.argmin(axis=0) for first, part in runs])
        out = m.labels(OUT, keys(periods.jobs))
        taken = self._lost[tightest] * np.pad(counted, ((0, 0), (0, 1)))[:, self._unit]
        terms = [(taken, np.broadcast_to(out[:, None], taken.shape))]
        coords = [m.snapshots, pd.RangeIndex(len(counted), name="without")]
        m.add_rows("Reserve", coords, terms, "<=", np.take_along_axis(spare, tightest, axis=0))

        for number, (t, units, remainder) in enumerate(self._learnt.values()):
            period, need = periods.of([t]), remainder.need[t]
            opened = self._open_columns(m, remainder)[period]
            terms = [(self._lost[t] * np.r_[units, False][self._unit], out[period]), (need, opened)]
            most = self._size[t] @ units + need * (opened.shape[1] - 1)
            m.add_rows(f"Reserve-learnt-{number}", [pd.RangeIndex(1)], terms, "<=", most)

    def anticipate(self, may_be_out: np.ndarray) -> None:
        fleet = self._fleet
        may_be_open = fleet.open_ties(losses_of(self.study.jobs, may_be_out))
        for count, out in enumerate(overlapping_sets(may_be_open)):
            if count >= _MOST_SETS_UP_FRONT or len(self._remainders) >= _MOST_REMAINDERS_UP_FRONT:
                self.knows_all_topologies = False
                return
            if not fleet.graph.signature(out):
                self._keep(fleet.parts(out), np.all(may_be_open[:, out], axis=1))

    def learn_topologies(self, out: np.ndarray) -> bool:
        before = len(self._remainders)
        for parts, snapshots in self._fleet.splits(losses_of(self.study.jobs, out)):
            self._keep(parts, snapshots)
        return len(self._remainders) > before

    def learn_breaches(self, out: np.ndarray) -> bool:
        before = len(self._learnt)
        for remainder, snapshots, shortfall in self._shortfalls(out, self._size):
            for rows in by_topology(out[:, snapshots].T).values() if shortfall.max() > HAIR else ():
                if shortfall[rows].max() > HAIR:
                    t = int(snapshots[rows[shortfall[rows].argmax()]])
                    counted = self._counted(self._left(out, np.array([t]), self._size), remainder)[
                        0
                    ]
                    self._learnt[t, counted.tobytes(), remainder.boundary] = t, counted, remainder
        return len(self._learnt) > before

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        words = (
            f"the units that can run must cover {span(self._factor)} times the net load "
            "as reserve (reserve_factor)"
        )
        if self._covers_largest:
            words += ", without the largest of them (cover_largest_unit)"
        names = [name for name in m.constraints if name.startswith("Reserve")]
        yield Clause(words, m.all_rows(*(name for name in names if "step" not in name)), unit="MW")

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for remainder, snapshots, shortfall in self._shortfalls(calendar.out, self._size):
            excess = np.zeros(len(self._factor))
            excess[snapshots] = shortfall
            behind = (self._lost > 0) & np.r_[remainder.units, False][self._unit]
            behind |= np.isin(self._tie, remainder.boundary)
            for at, jobs in calendar.worst(excess, behind.T):
                words = f"the reserve would be {naming.amount(excess[at])} MW short"
                cut_off = "units would be cut off, and " * bool(remainder.boundary)
                yield calendar.breach(at, jobs, cut_off + words)
                return

    def room(self, out: np.ndarray) -> dict[str, np.ndarray]:
        return {"Reserve": self._room(out, self._size)}

    def waivers(self, out: np.ndarray) -> dict[str, np.ndarray]:
        """A unit gives no reserve either while it has to complete its least time down."""
        size, study = self._size.copy(), self.study
        for position, (component, name) in enumerate(self._fleet.units):
            unit = study.network.c[component].static.loc[name]
            if not unit.get("committable"):
                continue
            rest, down = int(unit.min_down_time), int(unit.down_time_before)
            size[: max(rest - down, 0) * (down > 0), position] = 0
            for job in np.flatnonzero(self._unit == position).tolist():
                for start in np.flatnonzero(out[job] & study.jobs[job].stops)[:1].tolist():
                    size[start : start + rest * (start > 0 or down <= 0), position] = 0
        lacking = -self._room(out, size).clip(max=0)
        return {"Reserve": lacking} if lacking.any() else {}

    def headroom(self, out: np.ndarray) -> np.ndarray:
        return self._room(out, self._full_size)

    @cached_property
    def _spare(self) -> tuple[np.ndarray, np.ndarray]:
        """The units that count if one of the largest is left out, and the MW then to spare."""
        counted = np.ones((1, len(self._may_be_largest)), dtype=bool)
        if self._may_be_largest.any():
            size = np.where(self._may_be_largest, self._size.max(axis=0), -1)
            largest = np.argsort(-size)[: min(_LARGEST_UNITS, self._may_be_largest.sum())]
            counted = np.arange(len(size)) != largest[:, None]
        return counted, self._size @ counted.T - self._whole.need[:, None]

    def _shortfalls(
        self, out: np.ndarray, size: np.ndarray
    ) -> Iterator[tuple[_Remainder, np.ndarray, np.ndarray]]:
        """Where the rule applies, and the MW that it lacks there with every unit on."""
        cases = [(self._whole, np.arange(len(self._factor)))]
        for parts, snapshots in self._fleet.splits(losses_of(self.study.jobs, out)):
            cases += [(self._without(some), snapshots) for some in _selections(parts)]
        for remainder, snapshots in cases:
            left = self._left(out, snapshots, size)
            running = (left * self._counted(left, remainder)).sum(axis=1)
            yield remainder, snapshots, remainder.need[snapshots] - running

    def _room(self, out: np.ndarray, size: np.ndarray) -> np.ndarray:
        room = np.full(len(self._factor), np.inf)
        for _, snapshots, shortfall in self._shortfalls(out, size):
            room[snapshots] = np.fmin(room[snapshots], -shortfall)
        return without_noise(room)

    def _left(self, out: np.ndarray, snapshots: np.ndarray, size: np.ndarray) -> np.ndarray:
        share = np.ones((len(snapshots), size.shape[1]))
        for job in np.flatnonzero(self._unit >= 0).tolist():
            share[:, self._unit[job]] -= (out[job] * self.study.jobs[job].loss)[snapshots]
        return np.where(share > 0, size[snapshots], 0.0) * share

    def _counted(self, left: np.ndarray, remainder: _Remainder) -> np.ndarray:
        """By (snapshot, unit): those of the remainder, but for the largest if that may fail."""
        counted = np.repeat(remainder.units[None], len(left), axis=0)
        if (may_fail := self._may_be_largest & remainder.units).any():
            counted[np.arange(len(left)), np.where(may_fail, left, -1).argmax(axis=1)] = False
        return counted

    def _without(self, parts: tuple[Part, ...]) -> _Remainder:
        units, own_need = self._fleet.without(parts), self._factor * sum(p.load for p in parts)
        matters = np.logical_and.reduce([part.is_cut_off for part in parts])
        matters &= self._size @ ~units > own_need
        need = np.where(matters, self._whole.need - own_need, 0.0).clip(min=0)
        return _Remainder(units, need, tuple(sorted({t for p in parts for t in p.boundary})))

    def _keep(self, parts: list[Part], snapshots: np.ndarray) -> None:
        for some in _selections(parts):
            if (
                some not in self._remainders
                and (found := self._without(some)).need[snapshots].any()
            ):
                self._remainders[some] = found

    def _open_columns(self, m: LinearModel, remainder: _Remainder) -> np.ndarray:
        ties = list(self._fleet.ties)
        return m.labels(OPEN, [":".join(ties[tie]) for tie in remainder.boundary])

    def _of_extendables(self, size: np.ndarray) -> dict[int, np.ndarray]:
        """By the position of each unit that PyPSA is to size: what each MW of it counts for."""
        per_mw = {}
        statics = {c: self.study.network.c[c].static for c in self._fleet.units.unique(0)}
        chosen = {
            (component, name): static.loc[name]
            for component, static in statics.items()
            for name in static.index[
                static.p_nom_extendable
                | (static.get("committable", False) & (static.p_nom_mod > 0))
            ]
        }
        for position, asset in enumerate(self._fleet.units):
            if (unit := chosen.get(asset)) is None or not size[:, position].any():
                continue
            if unit.get("committable") or self._covers_largest:
                rule = "reserve_factor" if unit.get("committable") else "cover_largest_unit"
                raise InputError(
                    f"{rule} cannot count {asset[0]} '{asset[1]}', as it is not known ahead how "
                    "much of it runs. Fix its size, or set its capacity_credit to 0."
                )
            per_mw[position] = size[:, position] / unit.p_nom
        return per_mw

    def refuse_impossible(self) -> None:
        nothing = np.zeros(self._lost.T.shape, dtype=bool)
        shortfall = next(self._shortfalls(nothing, self._size))[2]
        worst, units = int(shortfall.argmax()), "all units together"
        if self._covers_largest:
            units = "all units but the largest (cover_largest_unit)"
        if shortfall[worst] > HAIR:
            raise InputError(
                f"The reserve cannot be met in {(shortfall > HAIR).sum()} of the snapshots: at "
                f"{self.study.snapshots[worst]}, reserve_factor={self._factor[worst]:g} asks for "
                f"{shortfall[worst]:,.1f} MW more than {units} have. "
                "Lower reserve_factor, add capacity, or let more of it count by capacity_credit."
            )


def _selections(parts: list[Part]) -> Iterator[tuple[Part, ...]]:
    """Leaving out a part without load never makes the rule easier, so all selections do."""
    idle = tuple(part for part in parts if not part.load.any() and part.is_cut_off.all())
    loaded = [part for part in parts if part not in idle]
    for count in range(0 if idle else 1, len(loaded) + 1):
        yield from (idle + some for some in itertools.combinations(loaded, count))


@dataclass(frozen=True)
class _Running:
    """Tables by snapshot and unit. A unit's capacity is `size` times `on`, less its losses."""

    names: pd.Index
    size: np.ndarray
    on: np.ndarray
    """ABSENT for a unit that always counts as on."""
    may_be_largest: np.ndarray
    owner: np.ndarray
    """The unit of each job. The next two tables are by job."""
    loss: np.ndarray
    derated: np.ndarray

    def require(self, m: LinearModel, name: str, need: np.ndarray, waiver: Term) -> None:
        """Adds rows that hold the running capacity, less that of the largest unit, to `need`."""
        steady = np.where(self.on == ABSENT, self.size, 0.0)
        short, terms = need - steady.sum(axis=1), [(self.size, self.on), (-self.loss, self.derated)]
        if not self.may_be_largest.any():
            m.add_rows(name, [m.snapshots], [*terms, waiver], ">=", short)
            return
        varying = ~values_at(m.integer, self.on, True)
        np.logical_or.at(varying.T, self.owner, ((self.derated != ABSENT) & (self.loss > 0)).T)
        plain = self.may_be_largest & ~varying
        floor = np.where(plain, steady, 0.0).max(axis=1)
        above = np.where(plain & (self.on != ABSENT), self.size - floor[:, None], 0.0).clip(min=0)
        step, taken = self._ladder(m, name, above)
        m.add_rows(name, [m.snapshots], [*terms, (-step, taken), waiver], ">=", short + floor)

        # A unit that may be derated or partly on has no one size, and gets a row of its own.
        coords, where = [m.snapshots, self.names], self.may_be_largest & varying
        rows = m.add_rows(f"{name}-without-unit", coords, [], ">=", short[:, None] + steady, where)
        for unit in np.flatnonzero((rows != ABSENT).any(axis=0)):
            others = np.where(np.arange(len(self.names)) == unit, ABSENT, self.on)
            losses = self.loss * (self.owner != unit)
            m.add_terms(rows[:, unit], [(self.size, others), (-losses, self.derated), waiver])

    def _ladder(self, m: LinearModel, name: str, size: np.ndarray) -> Term:
        """The size of the largest unit that is on, as a sum of steps.

        A row for each unit would be dense, so they share a ladder. Its steps are the differences
        between their sizes, and a unit that is on takes all up to its own.
        """
        levels = [np.unique(row[row > 0]) for row in size]
        step = np.zeros((len(levels), max(map(len, levels)) or 1))
        for snapshot, level in enumerate(levels):
            step[snapshot, : len(level)] = np.diff(level, prepend=0)
        coords = [m.snapshots, pd.RangeIndex(step.shape[1], name="step")]
        taken = m.add_columns(f"{name}-step", coords, 0, 1, step > 0, integer=True)
        below = earlier(taken.T).T
        order = (step > 0) & (below != ABSENT)
        m.add_rows(f"{name}-step-order", coords, [(1, taken), (-1, below)], "<=", 0, order)
        rank = np.array([np.searchsorted(*pair) for pair in zip(levels, size, strict=True)])
        own = [(1, self.on), (-1, np.take_along_axis(taken, rank, axis=1))]
        m.add_rows(f"{name}-step-of-unit", [m.snapshots, self.names], own, "<=", 0, size > 0)
        return step, taken
