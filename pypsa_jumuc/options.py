"""The keywords of `n.jumuc_optimize()`: one table for the checks, the docs and the flags.

It imports nothing heavy, as the command line's help is made from it.
"""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Kind:
    """What an option accepts, in words and as a test, and how a flag spells it."""

    words: str
    accepts: Callable[[Any], bool]
    flag_type: Callable[[str], Any] | None = None
    choices: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    kind: Kind
    description: str
    unset: str = ""
    """What None stands for."""


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_switch(value: Any) -> bool:
    """NumPy's own is no subclass of bool."""
    return isinstance(value, bool) or type(value).__name__ in ("bool", "bool_")


def share(text: str) -> float:
    """'0.01' or '1%'."""
    number, percent, rest = text.strip().partition("%")
    return float(number) / 100 if percent and not rest else float(text)


def _seconds(text: str) -> float:
    """'90', '90s', '10min' or '1.5h'."""
    units = {3600: "h|hr|hours?", 60: "m|mins?|minutes?", 1: "s|secs?|seconds?"}
    for seconds, unit in units.items():
        if found := re.fullmatch(rf"(.*[\d. ])(?:{unit})", text.strip().lower()):
            return seconds * float(found[1])
    return float(text)


def _between(low: float, high: float, words: str, read: Callable[[str], float] = float) -> Kind:
    return Kind(words, lambda value: is_number(value) and low <= value < high, read)


def _one_of(*choices: str) -> Kind:
    words = " or ".join(f"'{choice}'" for choice in choices)
    return Kind(words, lambda value: isinstance(value, str) and value in choices, str, choices)


def _branch_names(text: str) -> str | list[str]:
    return text if text == "all" else [name.strip() for name in text.split(",")]


def _count_or_trades(text: str) -> float | dict[str, float]:
    """'2', or 'boiler=1,lines=2'."""
    if "=" not in text:
        return float(text)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {trade.strip(): float(count) for trade, _, count in pairs}


# These three are checked later, against the network.
_BRANCHES = Kind(
    "'all' or a list of lines and transformers",
    lambda value: value == "all" if isinstance(value, str) else isinstance(value, Iterable),
    _branch_names,
)
_SNAPSHOTS = Kind("snapshots", lambda value: True)
SERIES = Kind("a number or a series", lambda value: True, float)
SWITCH = Kind("True or False", _is_switch, bool)
_POSITIVE = _between(1e-12, math.inf, "a positive number")
_NOT_NEGATIVE = _between(0, math.inf, "a finite number of 0 or more")
_SECONDS = _between(1e-12, math.inf, "a positive number of seconds", _seconds)
_GAP = _between(1e-8, 1, "a share from 1e-8 to below 1, such as 0.002", share)
_SHARE = _between(0, 1, "a share from 0 to below 1", share)
_COUNT = Kind("a whole number of 1 or more", lambda v: is_number(v) and v >= 1 and v % 1 == 0, int)


def _are_losses(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return SWITCH.accepts(value) or (is_number(value) and value == 0) or _COUNT.accepts(value)
    mode, given = value.get("mode", "secants"), {k: v for k, v in value.items() if k != "mode"}
    if mode == "tangents":
        return [*given] == ["segments"] and _COUNT.accepts(given["segments"])
    kinds = {"atol": _POSITIVE, "rtol": _NOT_NEGATIVE, "max_segments": _COUNT}
    return mode == "secants" and all(k in kinds and kinds[k].accepts(v) for k, v in given.items())


def secants_or_count(text: str) -> int:
    return True if text == "secants" else int(text)


_LOSSES = Kind(
    "True, False, a number of tangents, {'mode': 'tangents', 'segments': 3}, or {'mode': "
    "'secants'} with any of atol, rtol and max_segments",
    _are_losses,
    secants_or_count,
)


def _option(default: Any, kind: Kind, description: str, unset: str = "") -> Any:
    metadata = {"kind": kind, "description": description, "unset": unset}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    snapshots: Any = _option(None, _SNAPSHOTS, "The snapshots to cover.", "all")
    load_budget: Any = _option(
        None, SERIES, "How many loads may be off by their full error in one snapshot.",
        "as fitted, or 0.2 for each uncertain load",
    )  # fmt: skip
    renewable_budget: Any = _option(
        None, SERIES, "How many generators may be off by their full error in one snapshot.",
        "as fitted, or 0.2 for each uncertain generator",
    )  # fmt: skip
    maintenance: str = _option(
        "optimize", _one_of("optimize", "reported"),
        "'optimize' chooses the starts; 'reported' pins each job to its requested start.",
    )  # fmt: skip
    max_unserved_energy: float | None = _option(
        None, _NOT_NEGATIVE, "Most MWh shed over the horizon, in every scenario.", "no limit"
    )
    contingencies: Any = _option(
        None, _BRANCHES,
        "'all', or the names of branches. Every dispatch survives the loss of any one.", "no N-1",
    )  # fmt: skip
    single_circuit_cost: float = _option(
        3.0, _NOT_NEGATIVE, "Price of each MWh on a branch that outages leave a single circuit."
    )
    max_bus_angle: float | None = _option(
        None, _POSITIVE, "Largest angle of a bus against its slack bus, in degrees.", "no limit"
    )
    transmission_losses: Any = _option(
        None, _LOSSES, "Losses as in PyPSA: by secants, or by so many tangents.", "no losses"
    )
    linearized_unit_commitment: bool = _option(
        False, SWITCH, "As in PyPSA, a unit may be partly on. That too is decided ahead."
    )
    spill_cost: float | None = _option(
        None, _POSITIVE, "Price per MWh of surplus dumped at a bus.",
        "the highest shedding cost, and at least 3000",
    )  # fmt: skip
    gap: float = _option(0.002, _GAP, "Stop once the two bounds are this close, as a share.")
    time_limit: float | None = _option(None, _SECONDS, "Seconds for the whole run.", "no limit")
    certify: bool = _option(
        True, SWITCH, "Prove the upper bound. Without that, it is an estimate and may be too low."
    )
    progress: bool | None = _option(
        None, SWITCH, "Show progress on standard error.", "only on a terminal"
    )
    threads: int | None = _option(None, _COUNT, "Cores to use.", "those that the process may use")
    pieces: bool | None = _option(
        None, SWITCH, "Divide the horizon into pieces.", "if one model would be slow"
    )
    executor: Any = _option(
        None, Kind("an executor or a Dask client", lambda value: hasattr(value, "submit")),
        "A concurrent.futures executor or a Dask client, for the pieces of a long horizon.",
        "the local cores",
    )  # fmt: skip
    checkpoint: str | os.PathLike[str] | None = _option(
        None, Kind("a path", lambda value: isinstance(value, str | os.PathLike), Path),
        "A folder that keeps the finished pieces of a long horizon, so that a killed run resumes.",
    )  # fmt: skip
    method: str = _option(
        "iccg", _one_of("iccg", "ccg"), "Inexact or classic column-and-constraint generation."
    )
    master_gap: float | None = _option(
        None, _SHARE, "Gap of the first master problem.", "0.7 of the gap; for 'ccg', 0.05 of it"
    )
    master_gap_factor: float = _option(
        0.2, _between(1e-6, 1, "a number above 0 and below 1"),
        "Factor by which exploitation shrinks the master's gap.",
    )  # fmt: skip
    inexact_gap: float | None = _option(
        None, _GAP, "Exploit when the upper bound is this close to the master's value.",
        "0.75 of the gap",
    )  # fmt: skip
    oa_gap: float = _option(
        0.001, _GAP, "Relative tolerance of the outer approximation, where no bound is proven."
    )
    master_time_limit: float | None = _option(
        None, _SECONDS, "Seconds for a master problem, doubled by each exploitation.", "no limit"
    )
    max_iterations: int = _option(200, _COUNT, "Most master problems to solve.")
    accelerate: bool = _option(
        True, SWITCH, "Use the fast paths. Without them, it is the paper's method on linopy models."
    )
    solver_name: str = _option(
        "highs", Kind("a solver's name", lambda value: isinstance(value, str), str),
        "Solver of the master problems, by its linopy name.",
    )  # fmt: skip
    solver_options: Mapping[str, Any] | None = _option(
        None, Kind("a dict", lambda value: isinstance(value, Mapping)),
        "Options for that solver, but for gaps and time limits.",
    )  # fmt: skip
    extra_functionality: Callable[..., Any] | None = _option(
        None, Kind("a function (n, snapshots)", callable),
        "Your own constraints, as in PyPSA. They hold in every scenario, and are not stored.",
    )  # fmt: skip
    of_rules: Mapping[str, Any] = field(default_factory=dict)
    """Those of `RULE_OPTIONS` that are given."""


_OF_RULES = (
    Option(
        "crews", None, replace(SERIES, flag_type=_count_or_trades),
        "Crews at hand in each snapshot, in all or by trade.", "no limit",
    ),
    Option(
        "max_unavailable", None, SERIES, "Most MW on planned outage in each snapshot.", "no limit"
    ),
    Option(
        "reserve_factor", None, replace(SERIES, flag_type=share),
        "Least running capacity, as a multiple of the forecast net load.", "no rule",
    ),
    Option(
        "cover_largest_unit", False, SWITCH,
        "The reserve must hold without the largest running unit; with a factor of 1 if unset.",
    ),
    Option(
        "max_lolp", None, replace(SERIES, flag_type=share),
        "Highest loss-of-load probability in any snapshot.", "no limit",
    ),
)  # fmt: skip
_OWN = [Option(f.name, f.default, **f.metadata) for f in fields(Options) if f.metadata]
_AT = [option.name for option in _OWN].index("maintenance") + 1

RULE_OPTIONS = {option.name: option for option in _OF_RULES}
"""Each belongs to the rule that names it."""
OPTIONS = {option.name: option for option in (*_OWN[:_AT], *_OF_RULES, *_OWN[_AT:])}

AS_PLANNED = frozenset({
    "snapshots", "load_budget", "renewable_budget", "maintenance", *RULE_OPTIONS,
    "max_unserved_energy", "contingencies", "single_circuit_cost", "max_bus_angle",
    "transmission_losses", "linearized_unit_commitment", "spill_cost", "gap", "certify", "method",
})  # fmt: skip
"""Those that a plan stores, and that later calls on it take over."""

END_MEANINGS = ("last_snapshot", "return")
_TEXT = Kind("text", lambda value: True, str)
_OF_TABLES = (
    Option(
        "columns", None, Kind("a dict", lambda value: True),
        "The table's titles, mapped to ours. A title that is mapped to None is passed over.",
    ),
    Option(
        "timezone", None, _TEXT,
        "The zone of the snapshots. Times that name a zone are converted to it.",
    ),
    Option(
        "dayfirst", None, SWITCH, "Whether 01/02/2025 is in February, if no other date shows it."
    ),
    Option("decimal", None, _one_of(".", ","), "The decimal mark, if no number shows it."),
    Option("encoding", None, _TEXT, "The code page of a CSV file, such as cp1250."),
    Option("sheet", None, _TEXT, "Which of several tables in a workbook."),
    Option(
        "end_is", None, _one_of(*END_MEANINGS),
        "Whether an end is the last snapshot of the outage, or the time of return.",
        "the last snapshot, with a warning where that matters",
    ),
)  # fmt: skip
OF_TABLES = {option.name: option for option in _OF_TABLES}
"""They settle what a table leaves open."""
READING = tuple(name for name in OF_TABLES if name != "end_is")
"""Those that every kind of table takes."""
