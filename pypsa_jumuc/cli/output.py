"""What a command gives back: its result as text or JSON."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
from typing import Any, NamedTuple

import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.joblist.request import UNSET

_MOST_ROWS = 12
_SHARES = ("gap", "coverage", "coverage_standard_error")

Result = tuple[int, dict[str, Any]]
"""The exit code, and parts by their titles: tables, series, sentences or lists of lines."""


class Abridged(NamedTuple):
    """A table of which the text shows only the head."""

    table: pd.DataFrame
    way_to_the_rest: str


def without_idle_columns(jobs: pd.DataFrame) -> pd.DataFrame:
    """Leaves out what no job sets, so that the table fits a terminal."""
    defaults = vars(UNSET)
    idle = [c for c in jobs if (jobs[c].isna() | (jobs[c] == defaults.get(c))).all()]
    return jobs.drop(columns=idle)


def show(result: dict[str, Any], written: list[str], as_json: bool) -> None:
    if "error" in result:
        print(f"pypsa-jumuc: {result['error']}", file=sys.stderr)
    files = "\n".join(f"Wrote {path}" for path in written)
    if as_json:
        plain = {key: _plain(value) for key, value in result.items()}
        print(json.dumps(plain | {"written": written}, indent=2))
    elif parts := [*filter(None, ["" if "error" in result else as_text(result), files])]:
        print(*parts, sep="\n\n")
    sys.stdout.flush()


def as_text(result: dict[str, Any]) -> str:
    parts = ((title.replace("_", " "), _text(value)) for title, value in result.items())
    return "\n\n".join(f"{title[0].upper()}{title[1:]}\n{body}" for title, body in parts)


def _plain(value: Any) -> Any:
    """Missing and infinite numbers become null."""
    value = value.table if isinstance(value, Abridged) else value
    if isinstance(value, pd.DataFrame | pd.Series):
        orient = "records" if isinstance(value, pd.DataFrame) else "index"
        return json.loads(value.to_json(orient=orient, date_format="iso", date_unit="s"))
    return value


def _text(value: Any) -> str:
    width = shutil.get_terminal_size().columns
    if isinstance(value, Abridged):
        more = len(value.table) - _MOST_ROWS
        rest = f"\n... and {more:,} more. {value.way_to_the_rest}." * (more > 0)
        return _text(value.table.head(_MOST_ROWS)) + rest
    if isinstance(value, pd.DataFrame):
        return "none" if value.empty else _table(value, width)
    if isinstance(value, pd.Series):
        shown = {
            k.replace("_", " "): f"{v:.2%}" if k in _SHARES else _cell(v)
            for k, v in value.dropna().items()
        }
        return pd.Series(shown).to_string()
    lines = value if isinstance(value, list) else [value]
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines)) or "none"


def _table(table: pd.DataFrame, width: int) -> str:
    """What does not fit the screen goes on below."""
    if "component" in table:
        names = list(map(naming.asset, table.component, table["name"]))
        table = table.assign(name=names).drop(columns="component")
    cells = table.dropna(axis="columns", how="all").astype(object).map(_cell)
    text = cells.to_string(index=False, line_width=width, max_colwidth=width)
    return "\n".join(line.rstrip() for line in text.splitlines())


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d %H:%M")
    if isinstance(value, float):
        return naming.amount(value) if abs(value) >= 1000 else f"{round(value, 7) + 0:.4g}"
    return str(value)
