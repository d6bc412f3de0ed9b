"""Remarks on a table that was read: one for each kind, with the rows that it concerns."""

from __future__ import annotations

from collections import defaultdict

from pypsa_jumuc.errors import listing

HIDDEN = "Hidden in the workbook, and read all the same: {}. Delete a row that is not wanted."
STRUCK = "Struck through, and read all the same: {}. Delete a row that is not wanted."
DROPPED = "Left out for its status: {}."
UNKNOWN_STATUS = "Kept, though its status is not a known word: {}."
OUTSIDE = "Left out, as it lies wholly outside the snapshots: {}."
NO_COMPONENT = "The component is no kind of PyPSA's, and is not used: {}."
SHARED_NAME = (
    "A unit shares its name with a branch or a storage, and the unit is taken: {}. "
    "A column component says otherwise."
)
KEPT_ATTRIBUTE = "The table has no column for it, so the unit's own attribute counts: {}."
WIDENED = "A time lies between snapshots, so the outage covers each one that it touches: {}."
END_IS_OPEN = (
    "The end is read as the last snapshot of the outage, so the asset is out for that snapshot "
    'too: {}. If it is the time at which the asset is back, pass end_is="return" (--end-is '
    'return). end_is="last_snapshot" keeps this reading without the note.'
)
OTHER_SIZE = "The installed capacity is not the network's: {}. The MW lost are the table's."
OVERLAP = (
    "Requests for one asset overlap, and are planned apart unless both are fixed: {}. "
    "If one is a revision of the other, delete the older."
)
NOTHING_TO_FOLLOW = "The job named in after is left out, so nothing is waited for: {}."
OLD_JOB_STAYS = "Every row of these assets is left out, so they keep the jobs that they had: {}."


class Notes:
    def __init__(self) -> None:
        self._cases: dict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, case: str) -> None:
        self._cases[kind].append(case)

    def sentences(self) -> list[str]:
        return [kind.format(listing(cases)) for kind, cases in self._cases.items()]
