"""Changes the list of jobs: which job a new row replaces, and which one a cancelled row removes."""

from __future__ import annotations

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults, InputError, Notes, listing, suggestion
from pypsa_jumuc.joblist import job_table, storage
from pypsa_jumuc.joblist.axis import HAIR, TimeAxis
from pypsa_jumuc.joblist.job_table import References
from pypsa_jumuc.joblist.request import ATTRIBUTE_OF, Asset, Request
from pypsa_jumuc.joblist.steps import in_steps

logger = logging.getLogger(__name__)

_DROPPED = (
    "Rows without an id replace all jobs of their asset, so these jobs are dropped: {}. "
    "To change one job alone, give the rows an id."
)
_REMOVED = "Removed, as its row is cancelled or now lies outside the snapshots: {}."
_STAYS = (
    "No job is known by the id or the start of these rows, "
    "so their assets keep the jobs that they had: {}."
)
_OTHER_ASSET = "The id was that of a job on another asset, which is dropped: {}."
_SHARED_ID = (
    "Several rows have one id, and each is a job: {}. "
    "If one is a revision of another, delete the older."
)
_OVERLAP = (
    "Requests for one asset overlap, and are planned apart unless both are fixed: {}. "
    "If one is a revision of the other, delete the older."
)
_IN_STEPS = (
    "Rows that follow each other are one outage in steps, and move as one: {}. "
    "A snapshot that two of them touch goes to the larger loss."
)
_WITHIN_A_STEP = "Left with no snapshot of its own, and planned as part of a step beside it: {}."
_NOT_A_STEP = (
    "It says follows, but no job of its asset ends where it starts, so it is planned alone: {}."
)
_NO_LONGER_WAITS = "The job that it waited for is gone, so it waits no more: {}."
_KEPT_ATTRIBUTE = "The table has no column for it, so the unit's own attribute counts: {}."
_COST_SERIES = "The asset has a series of maintenance_cost, which counts instead of the cost of {}."

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


@dataclass(eq=False)
class Entry:
    """A job as it was asked for, before it is cut into steps."""

    request: Request
    label: str
    row: int | None = None
    """Its number in the table that is being added; None for a job that the network had."""
    waits_for: Entry | None = None
    """The one job that `after` picks by its number, which an update may change."""


class Withdrawal(NamedTuple):
    """A row that asks for no job. Any of its cells may be unknown."""

    label: str
    id: str | None
    asset: Asset | None
    start: Any
    duration: float | None


class JobList:
    """The network changes only in `save()`, and then wholly or not at all."""

    def __init__(self, n: pypsa.Network, notes: Notes) -> None:
        self._n, self._notes, self._axis = n, notes, TimeAxis(n)
        self._stored = job_table.by_row(job_table.stored_requests(n, Faults()))
        self._references, self._own = References(self._stored), set[tuple[Asset, str]]()
        self._of_row = {
            row: [Entry(asked, _words(asked)) for asked in job.as_asked or [job]]
            for row, job in self._stored.items()
        }
        self._entries = [entry for entries in self._of_row.values() for entry in entries]
        self._successor: dict[Entry, Entry | None] = {}
        """For each job that is gone, the row that took its place."""
        for entry in self._entries:
            with contextlib.suppress(ValueError):
                if entry.request.after and (row := self._references.numbered(entry.request.after)):
                    entry.waits_for = self._of_row[row][0]

    def remove(self, keys: Iterable[Any]) -> None:
        """By id, or by row of the job table."""
        by_id, faults = _grouped(self._entries, lambda entry: entry.request.id), Faults()
        for key in keys:
            text = key if isinstance(key, str) else values.as_text(key)
            if not (found := self._of_row.get(text) or by_id.get(text.strip())):
                hint = suggestion(text, [*filter(None, by_id), *self._of_row])
                faults.append(f"No job has the id or the index '{text}'.{hint}")
            self._successor |= dict.fromkeys(found or ())
        faults.raise_if_any()
        self._entries = [entry for entry in self._entries if entry not in self._successor]

    def update(self, new: list[Entry], withdrawn: list[Withdrawal]) -> None:
        tickets = _grouped((e for e in new if e.request.id), lambda entry: entry.request.id)
        replaced = {entry.request.asset for entry in new if entry.request.id is None}
        self._withdraw([row for row in withdrawn if row.id not in tickets], replaced)
        of_asset = _grouped(new, lambda entry: entry.request.asset)
        by_start = _grouped(new, lambda entry: (entry.request.asset, entry.request.start))
        known, merged = {entry.request.id for entry in self._entries}, []
        for asset, entries in _grouped(self._entries, lambda e: e.request.asset).items():
            for place, entry in enumerate(entries):
                old = entry.request
                alike = by_start.get((asset, old.start), [])
                # A list that was read before it had ids must not come in twice.
                twins = [e for e in alike if e.request.duration == old.duration]
                twins = [e for e in twins if old.id is None and e.request.id not in known]
                if entry in self._successor:
                    continue
                if own := tickets.get(old.id):
                    self._successor[entry] = own[0]
                    if all(row.request.asset != asset for row in own):
                        self._notes.add(_OTHER_ASSET, entry.label)
                    merged += own
                elif asset in replaced or twins or (math.isnan(old.duration) and asset in of_asset):
                    heirs = twins or alike or of_asset[asset][place:]
                    self._successor[entry] = heirs[0] if heirs else None
                    if alike:
                        alike.remove(heirs[0])
                    elif not math.isnan(old.duration):
                        self._notes.add(_DROPPED, entry.label)
                else:
                    merged.append(entry)
        self._entries = list(dict.fromkeys([*merged, *new]))

    def keep_own_attributes(self, fields: Iterable[str]) -> None:
        """A unit's only job takes these of `events` and `share` from the user's attributes."""
        for asset, (entry, *others) in _grouped(self._entries, lambda e: e.request.asset).items():
            for field in fields if entry.row is not None and not others else ():
                if (value := storage.own_attribute(self._n, asset, field)) is not None:
                    own: dict[str, Any] = {field: int(value) if field == "events" else float(value)}
                    entry.request = replace(entry.request, **own)
                    self._own.add((asset, field))
                    self._notes.add(_KEPT_ATTRIBUTE, f"{ATTRIBUTE_OF[field]} of {asset[1]}")

    def save(self) -> dict[Entry, Request]:
        """Returns the job that each entry has become, but for those that lie within a step."""
        self._spell_waits()
        jobs = self._jobs()
        before = _grouped(self._stored.values(), lambda job: job.asset)
        after = _grouped((job for job, _ in jobs), lambda job: job.asset)
        changed = {asset for asset in {*before, *after} if before.get(asset) != after.get(asset)}
        carried = {entry.request.asset for entry in self._entries if entry.row is None}
        if changed & carried:  # Storing a faulty job again would lose the cell at fault.
            faults = Faults()
            job_table.stored_requests(self._n, faults, without={*before} - (changed & carried))
            faults.raise_if_any()
        self._note_doubts(jobs, carried)
        storage.store(self._n, changed, [job for job, _ in jobs if job.asset in changed], self._own)
        for component, name in {*before, *after} - carried:
            dynamic = self._n.c[component].dynamic
            if name in dynamic.get("maintenance_cost", ()):
                dynamic["maintenance_cost"] = dynamic["maintenance_cost"].drop(columns=name)
        return {entries[0]: job for job, entries in jobs}

    def _withdraw(self, rows: list[Withdrawal], replaced: set[Asset]) -> None:
        by_id = _grouped((e for e in self._entries if e.request.id), lambda e: e.request.id)
        of_asset = _grouped(self._entries, lambda entry: entry.request.asset)
        by_start: dict[Any, list[Entry]] = _grouped(
            self._entries, lambda e: (e.request.asset, e.request.start)
        )
        unknown = []
        for row in rows:
            own = of_asset.get(row.asset, []) if row.asset else []
            alike = (
                own
                if row.start is None and len(own) == 1
                else by_start.get((row.asset, row.start), [])
            )
            alike = [e for e in alike if not (row.id and e.request.id) and e not in self._successor]
            alike.sort(key=lambda entry: entry.request.duration != row.duration)
            if not (found := by_id.get(row.id) or alike[:1]):
                unknown += [(row, own)] * (row.asset not in replaced)
            for entry in (entry for entry in found if entry not in self._successor):
                self._successor[entry] = None
                self._notes.add(_REMOVED, entry.label)
        for row, own in unknown:
            if any(e not in self._successor and not (row.id and e.request.id) for e in own):
                self._notes.add(_STAYS, row.label)

    def _jobs(self) -> list[tuple[Request, list[Entry]]]:
        """In the order of the entries, except that an outage's steps come one after the other."""
        of_asset = {}
        for asset, own in _grouped(self._entries, lambda entry: entry.request.asset).items():
            steps = in_steps([entry.request for entry in own], self._axis)
            of_asset[asset] = iter([(job, [own[row] for row in rows]) for job, rows in steps])
        return [job for e in self._entries if (job := next(of_asset[e.request.asset], None))]

    def _spell_waits(self) -> None:
        """Makes each `after` name the same jobs as before, in the list as it is now."""
        jobs, faults = self._jobs(), Faults()
        references = References(job_table.by_row(job for job, _ in jobs))
        number = {
            entry: place
            for own in _grouped(jobs, lambda job: job[0].asset).values()
            for place, (_, entries) in enumerate(own, 1)
            for entry in entries
        }
        for entry in self._entries:
            if (text := entry.request.after) is None:
                continue
            if entry.row is None:
                try:
                    text = self._references.full(text)
                except ValueError:
                    continue  # A plan will name this fault.
            if entry.waits_for is not None:
                now = self._successor.get(entry.waits_for, entry.waits_for)
                text = f"{':'.join(now.request.asset)}#{number[now]}" if now else ""
            with contextlib.suppress(ValueError):
                if entry.row is None and references.full(entry.request.after or "") == text:
                    continue
            try:
                after = references.spelling(text)
                # With its component, a name such as 007 stays text in every file.
                after = after if values.stays_text(after) else references.full(after)
                entry.request = replace(entry.request, after=after)
            except ValueError as error:
                if entry.row is not None:
                    faults.append(f"Row {entry.row}: after {error}")
                self._notes.add(_NO_LONGER_WAITS, entry.label)
                entry.request = replace(entry.request, after=None, gap_after=0.0)
        faults.raise_if_any()

    def _note_doubts(self, jobs: list[tuple[Request, list[Entry]]], carried: set[Asset]) -> None:
        notes, new = self._notes, [(job, own[0]) for job, own in jobs if own[0].row is not None]
        for job, entry in new:
            if job.follows != entry.request.follows:
                notes.add(_IN_STEPS if job.follows else _NOT_A_STEP, entry.label)
            series = self._n.c[job.component].dynamic.get("maintenance_cost", ())
            if job.cost and job.asset in carried and job.name in series:
                notes.add(_COST_SERIES, entry.label)
        for entry in (entry for _, own in jobs for entry in own[1:] if entry.row is not None):
            notes.add(_WITHIN_A_STEP, entry.label)
        firsts = (entry for job, entry in new if job.id and not job.follows)
        for ticket, entries in _grouped(firsts, lambda entry: entry.request.id).items():
            if len(entries) > 1:
                notes.add(_SHARED_ID, f"{ticket} in rows {listing(entry.row for entry in entries)}")
        dated = [
            (job, own[0]) for job, own in jobs if job.start is not None and self._axis.is_clock
        ]
        for own in _grouped(dated, lambda pair: pair[0].asset).values():
            self._note_overlaps(own)

    def _note_overlaps(self, jobs: list[tuple[Request, Entry]]) -> None:
        latest, other, theirs = -math.inf, jobs[0][0], jobs[0][1]
        for job, entry in sorted(jobs, key=lambda pair: pair[0].start):
            first = self._axis.count(job.start)
            is_news = entry.row is not None or theirs.row is not None
            is_meant = job.fixed and other.fixed and job != other
            if first < latest - HAIR and is_news and not is_meant:
                with_whom = theirs.label if theirs.row is None else f"row {theirs.row}"
                self._notes.add(_OVERLAP, f"{entry.label} with {with_whom}")
            if (stop := self._axis.round_up(first + job.duration)) > latest:
                latest, other, theirs = stop, job, entry


def remove_jobs(n: pypsa.Network, ids: Any) -> None:
    if n.has_scenarios:
        raise InputError("Change the jobs before n.set_scenarios(), as all scenarios share them.")
    notes = Notes()
    jobs = JobList(n, notes)
    jobs.remove(ids if pd.api.types.is_list_like(ids) else [ids])
    jobs.save()
    for sentence in notes.sentences():
        logger.warning("%s", sentence)


def _words(request: Request) -> str:
    when = f" from {naming.time(request.start)}" * (request.start is not None)
    ticket = f", {request.id}" * (request.id is not None)
    return f"{naming.asset(*request.asset)} ({request.duration:g} h{when}{ticket})"


def _grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
