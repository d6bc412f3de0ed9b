"""What the page says of the jobs: the counts that it opens with, the moves, and the calendar."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.inputs.joblist.job_table import asset_sizes
from pypsa_jumuc.inputs.schema import MAINTAINED
from pypsa_jumuc.results import views


def describe(n: pypsa.Network, explanation: pd.DataFrame) -> dict[str, Any]:
    events, skipped = views.events(n), views.skipped(n)
    names = naming.job_names([*events.job, *skipped.job])
    sizes = {component: asset_sizes(n, component).to_dict() for component in MAINTAINED}
    size = [sizes[e.component].get(e.name, np.nan) for e in events.itertuples()]
    events = events.assign(label=events.job.map(names), lost=events.share * size)

    changes = explanation[~explanation.verdict.isin(["as requested", "no request"])]
    first = pd.concat([events, skipped]).drop_duplicates("job").set_index("job")
    changes = changes.join(first[["start", "reported_start"]]).assign(
        label=changes.index.map(names), skipped=changes.index.isin(skipped.job)
    )
    moves = changes[~changes.skipped]
    return {
        "jobs": len(names),
        "moved": len(moves),
        "skipped": len(skipped),
        "skip_cost": skipped.cost.sum(),
        "undated": int((explanation.verdict == "no request").sum()),
        "in_all": explanation.attrs.get("requested_calendar"),
        "changes": changes.sort_values("saving", ascending=False, kind="stable").to_dict("records"),
        "events": events.sort_values("start", kind="stable").to_dict("records"),
    }
