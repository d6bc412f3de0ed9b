"""The keywords of `n.jumuc_optimize()`: one table for the checks, the docs and the flags.

It imports nothing heavy, as the command line's help is made from it.
"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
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


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_switch(value: Any) -> bool:
    """NumPy's own is no subclass of bool."""
    return isinstance(value, bool) or type(value).__name__ in ("bool", "bool_")


def _between(low: float, high: float, words: str) -> Kind:
    return Kind(words, lambda value: is_number(value) and low <= value < high, float)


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
_GAP = _between(1e-8, 1, "a share from 1e-8 to below 1, such as 0.002")
_SHARE = _between(0, 1, "a share from 0 to below 1")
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


def _option(default: Any, kind: Kind, description: str) -> Any:
    return field(default=default, metadata={"kind": kind, "description": description})


@dataclass(frozen=True)
class Options:
    snapshots: Any = _option(None, _SNAPSHOTS, "Snapshots to plan. Unset: all.")
    load_budget: Any = _option(
        None, SERIES,
        "Budget for load errors in each snapshot. Unset: as fitted, or 0.2 per uncertain load.",
    )  # fmt: skip
    renewable_budget: Any = _option(
        None, SERIES,
        "Budget for generator errors in each snapshot. Unset: as fitted, or 0.2 per uncertain "
        "generator.",
    )  # fmt: skip
    maintenance: str = _option(
        "optimize", _one_of("optimize", "reported"),
        "'optimize' chooses the starts; 'reported' pins each job to its reported start.",
    )  # fmt: skip
    max_unserved_energy: float | None = _option(
        None, _NOT_NEGATIVE,
        "Most MWh shed over the horizon, in every scenario. Unset: no limit.",
    )  # fmt: skip
    contingencies: Any = _option(
        None, _BRANCHES,
        "'all', or a list of branches. Every dispatch survives the loss of any one. Unset: none.",
    )  # fmt: skip
    single_circuit_cost: float = _option(
        3.0, _NOT_NEGATIVE,
        "Price of each MWh on a listed branch that only planned outages have made a bridge.",
    )  # fmt: skip
    max_bus_angle: float | None = _option(
        None, _POSITIVE, "Largest angle of a bus against its slack bus, in degrees. Unset: none."
    )
    transmission_losses: Any = _option(
        None, _LOSSES, "As in n.optimize(): True for secants, or so many tangents. Unset: none."
    )
    linearized_unit_commitment: bool = _option(
        False, SWITCH, "As in n.optimize(): a unit may be partly on. That too is decided ahead."
    )
    spill_cost: float | None = _option(
        None, _POSITIVE,
        "Price per MWh of surplus dumped at a bus. Unset: the top shedding cost, at least 3000.",
    )  # fmt: skip
    gap: float = _option(0.002, _GAP, "Relative gap between the bounds at which to stop.")
    time_limit: float | None = _option(
        None, _POSITIVE, "Seconds for the whole call. Unset: no limit."
    )
    certify: bool = _option(
        True, SWITCH, "Prove the upper bound. False trusts the outer approximation."
    )
    progress: bool | None = _option(
        None, SWITCH, "Show live progress on standard error. Unset: on a terminal."
    )
    threads: int | None = _option(
        None, _COUNT, "Cores to use. Unset: those that the process may use."
    )
    pieces: bool | None = _option(
        None, SWITCH, "Whether the horizon is divided. Unset: if one model would be slow."
    )
    executor: Any = _option(
        None, Kind("an executor or a Dask client", lambda value: hasattr(value, "submit")),
        "Runs the pieces of a long horizon, as in sweep(). Unset: the local cores.",
    )  # fmt: skip
    checkpoint: str | os.PathLike[str] | None = _option(
        None, Kind("a path", lambda value: isinstance(value, str | os.PathLike), str),
        "Where a long horizon keeps its finished pieces, so that a killed run resumes.",
    )  # fmt: skip
    method: str = _option(
        "iccg", _one_of("iccg", "ccg"), "Inexact or classic column-and-constraint generation."
    )
    master_gap: float | None = _option(
        None, _SHARE,
        "Gap of the first master. Unset: 0.7 times gap; for 'ccg', gap / 20.",
    )  # fmt: skip
    master_gap_factor: float = _option(
        0.2, _between(1e-6, 1, "a number above 0 and below 1"),
        "Factor by which an exploitation step shrinks the master gap.",
    )  # fmt: skip
    inexact_gap: float | None = _option(
        None, _GAP,
        "Exploit when the upper bound is this close to the master's value. Unset: 0.75 times gap.",
    )  # fmt: skip
    oa_gap: float = _option(
        0.001, _GAP, "Relative tolerance of the outer approximation when certify is False."
    )
    master_time_limit: float | None = _option(
        None, _POSITIVE, "Seconds for a master, doubled by each exploitation step. Unset: no limit."
    )
    max_iterations: int = _option(200, _COUNT, "Most master problems to solve.")
    accelerate: bool = _option(
        True, SWITCH, "Use the fast path. False is the paper's method, on linopy models."
    )
    solver_name: str = _option(
        "highs", Kind("a solver's name", lambda value: isinstance(value, str), str),
        "Solver of the master problems, by its linopy name.",
    )  # fmt: skip
    solver_options: Mapping[str, Any] | None = _option(
        None, Kind("a dict", lambda value: isinstance(value, Mapping)),
        "Options for that solver. Gaps and time limits belong in the options above.",
    )  # fmt: skip
    extra_functionality: Callable[..., Any] | None = _option(
        None, Kind("a function (n, snapshots)", callable),
        "As in n.optimize(). Its constraints hold in every scenario.",
    )  # fmt: skip
    of_rules: Mapping[str, Any] = field(default_factory=dict)
    """Those of `RULE_OPTIONS` that are given."""


_OF_RULES = (
    Option(
        "crews", None, replace(SERIES, flag_type=_count_or_trades),
        "Crews at hand in each snapshot, or a dict of them by trade. Unset: no limit.",
    ),
    Option(
        "max_unavailable", None, SERIES,
        "Most MW on planned outage in each snapshot. Unset: no limit.",
    ),
    Option(
        "reserve_factor", None, SERIES,
        "Least running capacity, per unit of forecast net load. Unset: no rule.",
    ),
    Option(
        "cover_largest_unit", False, SWITCH,
        "The reserve rule holds without the largest running unit; with a factor of 1 if unset.",
    ),
    Option(
        "max_lolp", None, SERIES,
        "Highest loss-of-load probability in any snapshot. Unset: no limit.",
    ),
)  # fmt: skip
_OWN = [Option(f.name, f.default, **f.metadata) for f in fields(Options) if f.metadata]
_AT = [option.name for option in _OWN].index("maintenance") + 1

RULE_OPTIONS = {option.name: option for option in _OF_RULES}
"""Each belongs to the rule that names it."""
OPTIONS = {option.name: option for option in (*_OWN[:_AT], *_OF_RULES, *_OWN[_AT:])}

# Those that the other calls take.
DISPATCH_OPTIONS = (
    "snapshots", "load_budget", "renewable_budget", "max_bus_angle", "spill_cost", "contingencies",
    "single_circuit_cost", "transmission_losses", "linearized_unit_commitment",
)  # fmt: skip
_OF_A_SOLVE = ("extra_functionality", "gap", "time_limit", "progress", "threads")
EXPLAIN_OPTIONS = _OF_A_SOLVE
ASSESS_OPTIONS = (*DISPATCH_OPTIONS, "max_unserved_energy", *_OF_A_SOLVE)
CHECK_OPTIONS = ("crews", "max_unavailable", "max_lolp", *_OF_A_SOLVE, "executor")
OUTAGE_COST_OPTIONS = (*DISPATCH_OPTIONS, "executor", "threads")

READING = ("columns", "timezone", "dayfirst", "decimal", "encoding", "sheet")
"""The keywords that every kind of table takes."""
END_MEANINGS = ("last_snapshot", "return")
