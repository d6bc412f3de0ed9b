"""Takes a table of requests apart, so that each can be tried alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pypsa
from scipy.cluster.hierarchy import DisjointSet

from pypsa_jumuc.errors import InputError, Notes
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.joblist.updates import Entry
from pypsa_jumuc.tables.requests import RequestTable


@dataclass(frozen=True)
class SingleRequest:
    """One row; or those that share a ticket or a `together`, or are the steps of one outage."""

    table: RequestTable

    @property
    def requests(self) -> dict[int, Request]:
        """By row."""
        return {entry.row or 0: entry.request for entry in self.table.entries}

    @property
    def is_fixed(self) -> bool:
        return all(request.fixed for request in self.requests.values())

    def add_movable(self, n: pypsa.Network) -> list[Request]:
        """Returns its jobs. None of them is fixed, or waits for another request of the table."""
        try:
            return self._add(n)
        except InputError:
            return self._add(n, after=None, gap_after=0.0)

    def _add(self, n: pypsa.Network, **changes: Any) -> list[Request]:
        entries = [
            Entry(replace(entry.request, fixed=False, **changes), entry.label, entry.row)
            for entry in self.table.entries
        ]
        saved = replace(self.table, entries=entries).added_to(n, Notes())
        return [saved[entry] for entry in entries if entry in saved]


def one_by_one(table: RequestTable, scratch: pypsa.Network) -> list[SingleRequest]:
    """It adds the whole table to `scratch`, which shows any fault and which rows are steps."""
    saved = table.added_to(scratch, table.reader.notes)
    table.tell()
    belong, first, latest = DisjointSet(table.entries), dict[object, Entry](), dict[object, Entry]()
    dated = sorted(
        (e for e in table.entries if e.request.start is not None), key=lambda e: e.request.start
    )
    for entry in dated:
        if (entry not in saved or saved[entry].follows) and entry.request.asset in latest:
            belong.merge(entry, latest[entry.request.asset])
        latest[entry.request.asset] = entry
    for entry in table.entries:
        for column in ("id", "together"):
            if (word := getattr(entry.request, column)) is not None:
                belong.merge(entry, first.setdefault((column, word), entry))
    groups: dict[Entry, list[Entry]] = {}
    for entry in table.entries:
        groups.setdefault(belong[entry], []).append(entry)
    return [SingleRequest(replace(table, entries=own, withdrawn=[])) for own in groups.values()]
