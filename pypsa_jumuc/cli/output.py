"""What a command gives back: its result as text or JSON."""

from __future__ import annotations

import json
import sys
from typing import Any

import pandas as pd

from pypsa_jumuc.joblist.request import UNSET

_BY_SNAPSHOT = ("shedding", "contingencies")
_MOST_ROWS, _WIDEST = 40, 120

Result = tuple[int, dict[str, Any]]


def without_idle_columns(jobs: pd.DataFrame) -> pd.DataFrame:
    """Leaves out what no job sets, so that the table fits a terminal."""
    defaults = vars(UNSET)
    idle = [c for c in jobs if (jobs[c].isna() | (jobs[c] == defaults.get(c))).all()]
    return jobs.drop(columns=idle)


def show(result: dict[str, Any], as_json: bool) -> None:
    if "error" in result:
        print(f"pypsa-jumuc: {result['error']}", file=sys.stderr)
    if as_json:
        print(json.dumps({key: _plain(value) for key, value in result.items()}, indent=2))
    elif "error" not in result:
        print(as_text(result))


def as_text(result: dict[str, Any]) -> str:
    return "\n\n".join(_text(key, value) for key, value in result.items())


def _plain(value: Any) -> Any:
    """Missing and infinite numbers become null."""
    if isinstance(value, pd.DataFrame | pd.Series):
        orient = "records" if isinstance(value, pd.DataFrame) else "index"
        return json.loads(value.to_json(orient=orient, date_format="iso", date_unit="s"))
    return value


def _text(title: str, value: Any) -> str:
    if isinstance(value, pd.DataFrame):
        if title in _BY_SNAPSHOT and len(value) > _MOST_ROWS:
            more = f"... and {len(value) - _MOST_ROWS:,} more rows, which --json gives."
            return f"{_text(title, value.head(_MOST_ROWS))}\n{more}"
        value = value.drop(columns="id") if "id" in value and value.id.isna().all() else value
        body = (
            "none"
            if value.empty
            else value.to_string(
                index=False, float_format="{:,.2f}".format, na_rep="-", max_colwidth=_WIDEST
            )
        )
    elif isinstance(value, pd.Series):
        shown = {
            key: f"{item:.3%}"
            if key in ("gap", "coverage", "coverage_standard_error")
            else f"{item:.4g}"
            if isinstance(item, float) and 0 < abs(item) < 1
            else f"{item:,.2f}"
            if isinstance(item, float)
            else item
            for key, item in value.items()
            if key not in ("condition", "reason", "stale", "scope", "breaches")
        }
        body = "\n".join([pd.Series(shown).to_string(), *value.filter(["scope"])])
    else:
        return f"{title.replace('_', ' ')}: {value}"
    return f"{title.replace('_', ' ').capitalize()}\n{body}"
