"""The job table: a unit's plain job lies in its attributes, and all others in `n.meta`."""

from __future__ import annotations

import graphlib
import logging
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES, MAINTAINED, UNITS
from pypsa_jumuc.errors import Faults, listing, suggestion
from pypsa_jumuc.joblist.request import (
    ATTRIBUTE_OF,
    LABELS,
    TIMES,
    Asset,
    Request,
    read_request,
)

logger = logging.getLogger(__name__)

COLUMNS = (
    "component", "name", "start", "duration", "events", "unavailable", "cost", "shift_cost",
    "earliest", "latest", "crews", "group", "after", "fixed", "start_every", "gap_after",
    "spacing", "skip_cost", "id", "follows", *LABELS[1:],
)  # fmt: skip
_TEXTS = ("component", "name", *LABELS, "after", "id")

Requests = dict[str, Request]
"""By row: 'Generator:coal', and 'Generator:coal#2' for the next job of that asset."""


def jobs_table(n: pypsa.Network) -> pd.DataFrame:
    """A row for each job of an active asset. The columns of its remarks come last."""
    faults = Faults()
    requests = read_requests(n, faults)
    faults.raise_if_any()
    index = pd.Index(list(requests), name="job", dtype=str)
    return as_table(n, list(requests.values())).set_axis(index)


def as_table(n: pypsa.Network, requests: list[Request]) -> pd.DataFrame:
    sizes = {component: asset_sizes(n, component).to_dict() for component in MAINTAINED}
    rows = [
        vars(r)
        | {"unavailable": round(r.share * sizes[r.component][r.name], 9) if r.share < 1 else np.nan}
        for r in requests
    ]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    for column in TIMES:
        table[column] = values.as_labels(table[column], n.snapshots)
    kinds = {column: float for column in COLUMNS if column not in (*TIMES, *_TEXTS)}
    table = table.astype(kinds | {"events": int, "fixed": bool, "follows": bool, "id": "str"})
    return table.join(pd.DataFrame([dict(r.remarks) for r in requests], table.index))


def asset_sizes(n: pypsa.Network, component: str) -> pd.Series:
    """The MW that a full outage takes away. A store has no such figure."""
    static = values.as_built(n, component)
    if component == "Store":
        return pd.Series(np.nan, static.index)
    size = pd.to_numeric(static["s_nom" if component in BRANCHES else "p_nom"], errors="coerce")
    if component == "Transformer":
        size = static.type.map(n.c["TransformerType"].static.s_nom).astype(float).fillna(size)
    return size


def read_requests(n: pypsa.Network, faults: Faults) -> Requests:
    """The jobs of the active assets, with `after` and each label spelled in one way."""
    requests = by_row(stored_requests(n, faults))
    active = {component: set(values.active(n, component).index) for component in MAINTAINED}
    requests = {row: r for row, r in requests.items() if r.name in active[r.component]}
    references = References(requests)
    spellings: dict[object, str] = {}
    for row, request in requests.items():
        for column in LABELS:
            if (word := getattr(request, column)) is not None:
                one: Any = {column: spellings.setdefault((column, values.label_key(word)), word)}
                requests[row] = request = replace(request, **one)
        if request.after is not None:
            try:
                requests[row] = replace(request, after=references.spelling(request.after))
            except ValueError as error:
                faults.append(f"{label_of(row, request)}: maintenance_after {error}")
                requests[row] = replace(request, after=None)
    return requests


def stored_requests(
    n: pypsa.Network, faults: Faults, without: Container[Asset] = ()
) -> list[Request]:
    """All jobs on the network, but those of the assets in `without`."""
    requests, details, snapshots = [], stored.job_details(n), n.snapshots
    for component in UNITS:
        static = values.active(n, component)
        static = static[static.maintainable.astype(bool)]
        for name, asset in static.to_dict("index").items():
            if (component, name) not in without:
                given = {field: asset.get(attribute) for field, attribute in ATTRIBUTE_OF.items()}
                given |= details.get((component, name), {"component": component, "name": name})
                where = f"{component} '{name}'"
                requests.append(read_request(given, snapshots, where, faults, ATTRIBUTE_OF))
    names = {component: set(n.c[component].static.index) for component in MAINTAINED}
    gone = set()
    for given in stored.jobs(n):
        component, name = given["component"], given["name"]
        if name not in names[component]:
            gone.add(f"{component} '{name}'")
        elif (component, name) not in without:
            requests.append(read_request(given, snapshots, f"{component} '{name}'", faults))
    if gone:
        logger.warning("Jobs are left out, as the network has no %s.", listing(sorted(gone)))
    return requests


def by_row(requests: Iterable[Request]) -> Requests:
    requests = list(requests)
    taken = {":".join(request.asset) for request in requests}
    count: Counter[str] = Counter()
    rows = {}
    for request in requests:
        row = asset = ":".join(request.asset)
        count[asset] += 1
        if count[asset] > 1:
            row = f"{asset}#{count[asset]}"
            while row in taken:  # another asset has this very name
                row += "'"
        rows[row] = request
    return rows


def label_of(row: str, request: Request) -> str:
    return f"{request.component} '{row.partition(':')[2]}'"


class References:
    """What the text in `after` means: one job, all other jobs of an asset, or a ticket's jobs."""

    def __init__(self, requests: Mapping[str, Request]) -> None:
        self._rows: dict[str, list[str]] = defaultdict(list)
        for row, request in requests.items():
            self._rows[":".join(request.asset)].append(row)
        self._numbered = {
            f"{asset}#{number}": row
            for asset, rows in self._rows.items()
            for number, row in enumerate(rows, 1)
            if f"{asset}#{number}" not in self._rows
        }
        self._rows |= {full: [row] for full, row in self._numbered.items()}
        self._by_name: dict[object, list[str]] = defaultdict(list)
        for full in self._rows:
            self._by_name[values.label_key(full.partition(":")[2])].append(full)
        for row, request in requests.items():
            if request.id is not None:
                self._rows[f"id:{request.id}"].append(row)
                self._by_name.setdefault(values.label_key(request.id), [f"id:{request.id}"])

    def full(self, text: str) -> str:
        """`text` with its component. Raises ValueError, with advice, if it is unclear."""
        alike = self._by_name.get(values.label_key(text), [])
        exact = [full for full in alike if full.partition(":")[2] == text]
        matches = exact or ([text] if text in self._rows else alike)
        matches = matches or [ticket for ticket in [f"id:{text}"] if ticket in self._rows]
        if len(matches) > 1:
            options = " or ".join(f"'{full}'" for full in matches)
            raise ValueError(f"'{text}' names more than one asset. Write {options}.")
        if not matches:
            names = [full.partition(":")[2].removesuffix("#1") for full in self._rows]
            raise ValueError(
                f"'{text}' is not an active asset with a job, nor an id.{suggestion(text, names)}"
            )
        return matches[0]

    def spelling(self, text: str) -> str:
        """The shortest clear one."""
        full = self.full(text)
        name = full.partition(":")[2]
        return name if self._by_name[values.label_key(name)] == [full] else full

    def numbered(self, text: str) -> str | None:
        """The row that `text` picks by its number among an asset's jobs, if it does."""
        return self._numbered.get(self.full(text))

    def rows(self, text: str, own: str) -> list[str]:
        rows = self._rows[self.full(text)]
        return [row for row in rows if row != own] or rows


def predecessors(requests: Requests, faults: Faults) -> dict[str, list[str]]:
    """The rows that each row waits for, in an order in which they and all steps can be done."""
    references = References(requests)
    before = {row: references.rows(r.after, row) if r.after else [] for row, r in requests.items()}
    order = graphlib.TopologicalSorter(before)
    for earlier, step in (pair for rows in steps(requests) for pair in pairwise(rows)):
        order.add(step, earlier)
    try:
        return {row: before[row] for row in order.static_order()}
    except graphlib.CycleError as error:
        cycle = " -> ".join(row.partition(":")[2] for row in error.args[1])
        faults.append(f"maintenance_after forms a cycle: {cycle}. Remove one of these links.")
        return {row: [] for row in requests}


def steps(requests: Requests) -> list[list[str]]:
    """The rows of each outage in order: one, or several if it goes in steps."""
    outages: list[list[str]] = []
    latest: dict[Asset, list[str]] = {}
    for row, request in requests.items():
        if not (request.follows and request.asset in latest):
            outages.append([])
            latest[request.asset] = outages[-1]
        latest[request.asset].append(row)
    return outages
