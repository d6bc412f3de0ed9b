"""Under N-1, a listed branch that outages have made a bridge is a single circuit.

What one carries has a price. Jobs may not together make a single circuit that none of them makes
alone, unless they are pinned to their dates or the other rules leave no choice.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.grid.graph import Branches, by_topology, overlapping_sets
from pypsa_jumuc.jobs import outages
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, named, pick
from pypsa_jumuc.rules.job_columns import OPEN
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import HAIR, Calendar, Rule
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.memory import size_per_snapshot
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

_MOST_SETS_UP_FRONT = 50_000
_MOST_ENTRIES_UP_FRONT = 500_000
"""A row on a flow has an entry for about each bus and asset."""

FLOW, TOTAL = "Branch-single_circuit", "Job-joint-exposure"


@dataclass(frozen=True)
class Cutset:
    """While the branches in `out` are all open, `bridge` is a single circuit."""

    bridge: int
    out: Branches


class SingleCircuits(Rule):
    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        super().__init__(study, breaks)
        grid = self._grid = Grid(study)
        self._listed = grid.contingencies[grid.circuits[grid.contingencies] <= 1]
        self._branch = grid.keys.get_indexer([":".join(job.request.asset) for job in study.jobs])
        self._cutsets: dict[Cutset, None] = {}
        self._joint: dict[Branches, list[Cutset]] = {}

    @classmethod
    def applies(cls, study: Study) -> bool:
        opens = any(job.component in BRANCHES and job.stops.any() for job in study.jobs)
        return opens and bool(study.contingencies)

    @classmethod
    def doubts(cls, study: Study) -> Iterator[str]:
        shedding_cost = study.loads.penalty.to_numpy().min(initial=np.inf)
        if cls.applies(study) and study.single_circuit_cost >= shedding_cost:
            yield (
                f"single_circuit_cost={study.options.single_circuit_cost:g} is no less than the "
                "shedding_cost of a load, which will be shed rather than served over a single "
                "circuit."
            )

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        allowed, joint = self.study.joint_exposure_hours, [c for c in self._cutsets if c.out[1:]]
        if allowed == math.inf or not joint:
            return
        opened, size, possible = self._open_columns(m, joint)
        bridge = np.array([cutset.bridge for cutset in joint])
        counts = possible & ~periods.least(self._exempt[:, bridge])
        coords = [m.snapshots, pd.RangeIndex(len(joint), name="cutset")]
        rows = m.add_rows("Job-joint-outage", coords, [(1, opened)], "<=", size - 1, counts)
        if allowed is not None:
            where = np.zeros((len(counts), len(self._grid)), dtype=bool)
            np.logical_or.at(where.T, bridge, counts.T)
            exposed = m.add_columns(
                "Job-exposes", [m.snapshots, self._grid.keys], 0, 1, where, True
            )
            m.add_terms(rows, [(-1, exposed[:, bridge])])
            hours = [(periods.hours[:, None], exposed[None])]
            m.add_rows(TOTAL, [named(["all"])], hours, "<=", allowed + HAIR)

    def constrain_dispatch(self, m: LinearModel) -> None:
        grid, cutsets, price = self._grid, list(self._cutsets), self.study.single_circuit_cost
        if not cutsets or not price:
            return
        opened, size, possible = self._open_columns(m, cutsets)
        bridge = np.array([cutset.bridge for cutset in cutsets])
        where = np.zeros((len(possible), len(grid)), dtype=bool)
        np.logical_or.at(where.T, bridge, possible.T)
        most = np.where(possible, grid.largest_flows(m)[:, bridge], 0.0)
        if np.isinf(most).any():
            return  # The contingencies refuse this, by name.
        carried = m.add_columns(FLOW, [m.snapshots, grid.keys], 0.0, np.inf, where)
        m.add_cost([(price * self.study.weights[:, None], carried)])
        coords = [m.snapshots, pd.RangeIndex(len(cutsets), name="cutset")]
        for side, sign in (("forward", 1), ("backward", -1)):
            flow = grid.labels(m, "s")[:, bridge]
            terms = [(sign, flow), (-1, carried[:, bridge]), (most[..., None], opened)]
            m.add_rows(f"{FLOW}-{side}", coords, terms, "<=", most * size, possible)

    def anticipate(self, may_be_out: np.ndarray) -> None:
        graph, may_be_open, rows = self._grid.graph, self._is_open(may_be_out), 0
        width = size_per_snapshot(self.study)
        listed: dict[int, list[int]] = {}
        for branch in self._listed.tolist():
            listed.setdefault(graph.signatures[branch], []).append(branch)
        for out in itertools.islice(overlapping_sets(may_be_open), _MOST_SETS_UP_FRONT):
            if out[1:] and rows * width > _MOST_ENTRIES_UP_FRONT:
                return
            for bridge in listed.get(graph.signature(out), []):
                if bridge not in out and graph.cutset(bridge, out) == out:
                    self._cutsets[Cutset(bridge, out)] = None
                    rows += may_be_open[:, out].all(axis=1).sum()

    def learn_breaches(self, out: np.ndarray) -> bool:
        if is_broken := not self._is_kept(out):
            self.learn_cutsets(out)
        return is_broken

    def learn_cutsets(self, out: np.ndarray) -> bool:
        """Finds those that several of these outages make together. Returns whether any is new."""
        before = len(self._cutsets)
        for topology in by_topology(self._is_open(out)):
            self._cutsets |= dict.fromkeys(self._made_together(topology))
        return len(self._cutsets) > before

    def learn_topologies(self, out: np.ndarray) -> bool:
        graph, before = self._grid.graph, len(self._cutsets)
        for topology in by_topology(self._is_open(out)) if self.study.single_circuit_cost else ():
            priced = {c.bridge for c in self._cutsets if set(c.out) <= set(topology)}
            for bridge in (
                set(self._listed[graph.bridges(topology)[self._listed]].tolist()) - priced
            ):
                self._cutsets[Cutset(bridge, graph.cutset(bridge, topology) or ())] = None
        return len(self._cutsets) > before

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        if not self._is_kept(calendar.out):
            yield from self._exposures(calendar, self._exempt, "would be")

    def exposures(self, calendar: Calendar) -> Iterator[str]:
        """Clauses on the single circuits that jobs make together, be that allowed or not."""
        return self._exposures(calendar, self._exempt & False, "is")

    def exposed_hours(self, out: np.ndarray) -> float:
        """Summed over the branches, without what pinned jobs expose by themselves."""
        return float(self.study.hours @ (self._exposed(out) & ~self._exempt).sum(axis=1))

    def _is_kept(self, out: np.ndarray) -> bool:
        if (allowed := self.study.joint_exposure_hours) is None:
            return not (self._exposed(out) & ~self._exempt).any()
        return self.exposed_hours(out) <= allowed + 2 * HAIR

    def _exposures(self, calendar: Calendar, exempt: np.ndarray, verb: str) -> Iterator[str]:
        when: dict[Cutset, np.ndarray] = {}
        for topology, snapshots in by_topology(self._is_open(calendar.out)).items():
            for cutset in self._made_together(topology):
                when.setdefault(cutset, np.zeros(len(exempt)))[snapshots] = 1
        for cutset, exposed in when.items():
            words = f"{naming.asset(*self._grid.branches[cutset.bridge])} {verb} a single circuit"
            behind = np.isin(self._branch, cutset.out)
            for at, jobs in calendar.worst(exposed * ~exempt[:, cutset.bridge], behind):
                yield calendar.breach(at, jobs, words)

    @cached_property
    def _exempt(self) -> np.ndarray:
        jobs = self.study.jobs
        pinned = {job.key: [job.first_start] for job in jobs if job.first_start is not None}
        return self._exposed(outages(jobs, pinned, len(self.study.snapshots)))

    def _exposed(self, out: np.ndarray) -> np.ndarray:
        """By (snapshot, branch), whether several outages together make it a single circuit."""
        exposed = np.zeros((out.shape[1], len(self._grid)), dtype=bool)
        for topology, snapshots in by_topology(self._is_open(out)).items():
            for cutset in self._made_together(topology):
                exposed[snapshots, cutset.bridge] = True
        return exposed

    def _made_together(self, topology: Branches) -> list[Cutset]:
        """Taking the bridge out as well is no way round the rule, so that does not count."""
        if topology not in self._joint:
            graph, found = self._grid.graph, []
            for bridge in self._listed[graph.cut_by(topology)[self._listed]].tolist():
                others = [k for k in topology if graph.signatures[k] != graph.signatures[bridge]]
                if out := graph.cutset(bridge, others):
                    found.append(Cutset(bridge, out))
            self._joint[topology] = found
        return self._joint[topology]

    def _is_open(self, out: np.ndarray) -> np.ndarray:
        """By (snapshot, branch)."""
        is_open = np.zeros((len(self._grid), out.shape[1]), dtype=bool)
        for job in np.flatnonzero(self._branch >= 0).tolist():
            is_open[self._branch[job]] |= out[job] & self.study.jobs[job].stops
        return is_open.T

    def _open_columns(
        self, m: LinearModel, cutsets: list[Cutset]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By (step, cutset, branch) the columns, each cutset's size, and where all can be open."""
        size = np.array([len(cutset.out) for cutset in cutsets])
        padded = [(*cutset.out, *[-1] * (size.max() - len(cutset.out))) for cutset in cutsets]
        opened = pick(m.labels(OPEN, self._grid.keys), np.array(padded))
        return opened, size, (opened != ABSENT).sum(axis=2) == size


def warn_of_joint_exposure(calendar: Calendar) -> None:
    if SingleCircuits.applies(calendar.study):
        for words in SingleCircuits(calendar.study).exposures(calendar):
            logger.warning("The rules leave no way to keep these jobs apart: %s.", words)
