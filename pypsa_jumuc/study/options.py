"""The keywords of `n.jumuc_optimize()`: one table for the checks, the docs and the flags."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from pypsa_jumuc.attributes.values import is_number
from pypsa_jumuc.errors import Faults, suggestion
from pypsa_jumuc.mip.solvers import solver_fault

_NOT_MODELLED = {
    "multi_investment_periods": "Solve one investment period at a time.",
}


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


def _between(low: float, high: float, words: str) -> Kind:
    return Kind(words, lambda value: is_number(value) and low <= value < high, float)


def _one_of(*choices: str) -> Kind:
    words = " or ".join(f"'{choice}'" for choice in choices)
    return Kind(words, lambda value: isinstance(value, str) and value in choices, str, choices)


def _branch_names(text: str) -> str | list[str]:
    return text if text == "all" else [name.strip() for name in text.split(",")]


# These three are checked later, against the network.
_BRANCHES = Kind(
    "'all' or a list of lines and transformers",
    lambda value: value == "all" if isinstance(value, str) else is_list_like(value),
    _branch_names,
)
_SNAPSHOTS = Kind("snapshots", lambda value: True)
SERIES = Kind("a number or a series", lambda value: True, float)
SWITCH = Kind("True or False", lambda value: isinstance(value, bool | np.bool_), bool)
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


def loss_model(given: Any) -> dict[str, Any] | None:
    """`transmission_losses` in full, with PyPSA's defaults."""
    if not given:
        return None
    if not isinstance(given, Mapping):
        given = {} if SWITCH.accepts(given) else {"mode": "tangents", "segments": given}
    secants = {"mode": "secants", "atol": 1, "rtol": 0.1, "max_segments": 20}
    return dict(given) if given.get("mode") == "tangents" else secants | dict(given)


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
    """The options that rules declare, as far as they are given."""


def options_with(of_rules: Iterable[Option]) -> dict[str, Option]:
    """All options by name. Those of the rules follow `maintenance`."""
    own = [Option(f.name, f.default, **f.metadata) for f in fields(Options) if f.metadata]
    at = [option.name for option in own].index("maintenance") + 1
    return {option.name: option for option in (*own[:at], *of_rules, *own[at:])}


def unknown_option(name: str, known: Iterable[str]) -> str:
    if name in _NOT_MODELLED:
        return f"The option {name} is not supported. {_NOT_MODELLED[name]}"
    hint = suggestion(name, known) or " Options of the solver go in solver_options."
    return f"Unknown option '{name}'.{hint}"


def read_options(given: Mapping[str, Any], known: Mapping[str, Option], faults: Faults) -> Options:
    """The usable options among `given`. None stands for the default."""
    usable = {}
    for name, value in given.items():
        if name not in known:
            faults.append(unknown_option(name, known))
        elif value is not None and known[name].kind.accepts(value):
            usable[name] = value
        elif value is not None:
            faults.append(f"The option {name} is {value!r}. Give {known[name].kind.words}.")
    own = {f.name: usable.pop(f.name) for f in fields(Options) if f.name in usable}
    own["transmission_losses"] = loss_model(own.get("transmission_losses"))
    options = Options(**own, of_rules=usable)
    ceiling = options.gap / (1 + options.gap)
    if options.inexact_gap is not None and options.inexact_gap >= ceiling:
        faults.append(
            f"The option inexact_gap is {options.inexact_gap:g}. "
            f"Keep it below gap / (1 + gap) = {ceiling:.6g}, or the method may not converge."
        )
    if fault := solver_fault(options.solver_name, options.solver_options or {}):
        faults.append(fault)
    return options
