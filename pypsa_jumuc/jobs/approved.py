"""Finds the jobs of a stored plan again, in a job table that may have changed since."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import pandas as pd

from pypsa_jumuc import stored
from pypsa_jumuc.joblist.job_table import Requests
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.jobs.standing import identity


class Approval:
    """A job is the plan's while it asks for the start that it asked for, or that it was given.

    A row that has its ticket and no start is the same job too. Any other start is a new request.
    """

    def __init__(self, plan: dict[str, Any], requests: Requests, labels: pd.Index) -> None:
        self._ledger, self._requests = plan["ledger"], requests
        listed = (*plan["schedule"], *plan["skipped"], *plan.get("past_outages", ()))
        tickets = {entry["job"]: entry.get("id") for entry in listed}
        free: defaultdict[Asset, dict[str, tuple[str | None, str | None]]] = defaultdict(dict)
        for row, request in requests.items():
            free[request.asset][row] = request.id, stored.label_text(request.start)
        self.rows: dict[str, str] = {}
        """By its row in the plan, each job's row now. Those that are gone have none."""
        entries = [e for kind in ("outages", "skipped", "due") for e in self._ledger[kind]]
        for by_ticket in (True, False):
            for entry in (e for e in entries if e["job"] and e["job"] not in self.rows):
                ticket, own = tickets.get(entry["job"]), free[entry["component"], entry["name"]]
                starts = {entry["request"], *[None] * by_ticket}
                if "start" in entry:
                    starts.add(stored.label_text(labels[entry["start"]]))
                alike = [
                    row
                    for row, (its_ticket, start) in own.items()
                    if start in starts and (not by_ticket or (ticket and its_ticket == ticket))
                ]
                if alike:
                    row = self.rows[entry["job"]] = (
                        entry["job"] if entry["job"] in alike else alike[0]
                    )
                    del own[row]

    def ledger(self, first: int) -> dict[str, Any]:
        """In the table's present rows. An outage that began before `first` may have overrun."""

        def renamed(entry: dict[str, Any]) -> dict[str, Any]:
            if (row := self.rows.get(entry["job"])) is None:
                return entry | {"job": None, "request": ""}
            return entry | identity(row, self._requests[row])

        ledger = {kind: list(map(renamed, self._ledger[kind])) for kind in ("skipped", "due")}
        outages = [
            renamed(o) | ({"runs_on": True} if o["start"] < first else {})
            for o in self._ledger["outages"]
        ]
        return self._ledger | ledger | {"outages": outages}

    def marked(self, jobs: list[Job], planned: pd.Index) -> list[Job]:
        """With `approved` set. `planned` has the network's position of each of their snapshots."""
        starts = defaultdict(list)
        for outage in self._ledger["outages"]:
            if outage["start"] in planned:
                starts[self.rows.get(outage["job"])].append(planned.get_loc(outage["start"]))
        skipped = {self.rows.get(entry["job"]) for entry in self._ledger["skipped"]}

        def approved(job: Job) -> tuple[int, ...] | None:
            if job.in_progress:
                return (0,) if job.row in self.rows.values() else None
            if job.row in skipped and job.skip_cost is not None:
                return ()
            own = sorted(starts[job.row])[-job.events :]
            return tuple(own) if len(own) == job.events else None

        return [replace(job, approved=approved(job)) for job in jobs]
