"""The rows of a table together: which are left out, and which follows which."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.inputs import job_table, values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.tables import notes
from pypsa_jumuc.inputs.tables.assets import Asset, Assets, component_of
from pypsa_jumuc.inputs.tables.rows import Row, RowReader
from pypsa_jumuc.inputs.tables.spans import Span, TimeAxis

Requests = dict[int, dict[str, Any]]


def read_together(
    n: pypsa.Network, rows: list[Row], reader: RowReader, assets: Assets, axis: TimeAxis
) -> pd.DataFrame:
    """The requests in the columns of the job table, by row number."""
    of_asset: dict[Asset, list[int]] = defaultdict(list)
    for row in rows:
        kind = component_of(row.cells.get("component", ""))
        for asset in assets.meant(row.cells.get("name", ""), kind):
            of_asset[asset].append(row.number)
    spans = {row.number: reader.span(row) for row in rows if reader.stands(row)}
    outside = {
        row.number: row
        for row in rows
        if (span := spans.get(row.number))
        and axis.is_outside(span)
        and values.as_text(row.cells.get("events", 1)) == "1"
    }
    kept = {row.number: row for row in rows if row.number in spans and row.number not in outside}
    predecessors = {
        number: found
        for number, row in kept.items()
        if (found := _predecessor(row, assets, of_asset, reader))
    }
    # A job outside the snapshots still holds back those that wait for it.
    awaited = {number for _, numbers, _ in predecessors.values() for number in numbers}
    awaited |= _leading_up(of_asset, spans, axis)
    kept = dict(sorted((kept | {n: row for n, row in outside.items() if n in awaited}).items()))
    requests = {number: reader.request(row, spans[number]) for number, row in kept.items()}
    reader.faults.sort(key=lambda fault: int(re.findall(r"\d+", fault)[0]))
    reader.faults.raise_if_any()

    for row in outside.values():
        reader.notes.add(notes.OUTSIDE, str(row))
    for number, (asset, numbers, is_one) in predecessors.items():
        planned = [other for other in of_asset.get(asset, []) if other in kept]
        if numbers and not set(numbers) & set(planned):
            reader.notes.add(notes.NOTHING_TO_FOLLOW, str(kept[number]))
            requests[number].pop("gap_after", None)
        else:
            which = f"#{planned.index(numbers[0]) + 1}" if is_one and numbers else ""
            requests[number]["after"] = assets.reference(asset) + which
    _spell_groups_alike(requests)
    _note_overlaps(requests, of_asset, kept, axis, reader.notes)
    old = job_table.jobs_table(n)
    for asset in dict.fromkeys(zip(old.component, old.name, strict=True)):
        if asset in of_asset and not set(of_asset[asset]) & set(kept):
            reader.notes.add(notes.OLD_JOB_STAYS, asset[1])
    return pd.DataFrame(requests.values(), index=list(requests), columns=list(job_table.COLUMNS))


def _leading_up(
    of_asset: dict[Asset, list[int]], spans: dict[int, Span | None], axis: TimeAxis
) -> set[int]:
    """The rows that keep a unit out up to the first snapshot, and so set its initial state."""
    found = set()
    for (component, _), numbers in of_asset.items() if axis.is_clock else ():
        dated = [(span, n) for n in numbers if (span := spans.get(n)) and span.start is not None]
        since = 0.0
        for back, began, number in sorted(
            ((*axis.hours(s)[::-1], n) for s, n in dated), reverse=True
        ):
            if component in UNITS and began < 0 and back >= since - 1e-6:
                since = min(since, began)
                found.add(number)
    return found


def _predecessor(
    row: Row, assets: Assets, of_asset: dict[Asset, list[int]], reader: RowReader
) -> tuple[Asset, list[int], bool] | None:
    """The asset that `after` names, the rows that are meant, and whether it picks one of them."""
    if (cell := row.cells.get("after")) is None:
        return None
    numbered = None if assets.matches(cell) else re.fullmatch(r"(.+?) ?#([1-9]\d*)", str(cell))
    try:
        asset = assets.find(numbered[1] if numbered else cell)
    except ValueError as error:
        reader.faults.append(f"Row {row.number}: after {error}")
        return None
    numbers = of_asset.get(asset, [])
    if numbered is None:
        return asset, [number for number in numbers if number != row.number], False
    if int(numbered[2]) > len(numbers):
        reader.faults.append(
            f"Row {row.number}: after names '{cell}', but the table has {len(numbers)} "
            f"request{'s' * (len(numbers) != 1)} for '{asset[1]}'."
        )
        return None
    return asset, [numbers[int(numbered[2]) - 1]], True


def _spell_groups_alike(requests: Requests) -> None:
    spellings: dict[str, str] = {}
    for request in requests.values():
        if group := request.get("group"):
            request["group"] = spellings.setdefault(group.casefold(), group)


def _note_overlaps(
    requests: Requests,
    of_asset: dict[Asset, list[int]],
    kept: dict[int, Row],
    axis: TimeAxis,
    remarks: notes.Notes,
) -> None:
    if not axis.is_clock:
        return
    for numbers in of_asset.values():
        dated = [n for n in numbers if n in requests and requests[n]["start"] is not None]
        longest: tuple[Any, int] | None = None
        for number in sorted(dated, key=lambda number: requests[number]["start"]):
            request = requests[number]
            if longest and request["start"] <= longest[0]:
                other = requests[longest[1]]
                if request == other or not (request.get("fixed") and other.get("fixed")):
                    remarks.add(notes.OVERLAP, f"{kept[number]} with row {longest[1]}")
            last = axis.last_snapshot(request["start"], request["duration"])
            longest = max(longest or (last, number), (last, number))
