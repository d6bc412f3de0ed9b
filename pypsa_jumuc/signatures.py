"""Which options each public call takes, and of which type.

Editors read the classes. `help()`, notebooks and the site read what `spelled_out` makes of them.
"""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
import typing
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar

from pypsa_jumuc.options import AS_PLANNED, OF_TABLES, OPTIONS

if typing.TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence
    from concurrent.futures import Executor
    from datetime import tzinfo
    from os import PathLike
    from typing import Literal

    import pandas as pd
    import pypsa
    from distributed import Client
    from numpy.typing import ArrayLike

Call = TypeVar("Call", bound=Callable[..., Any])


class _Snapshots(TypedDict, total=False):
    snapshots: pd.Index | Sequence[Any] | None


class _Resources(TypedDict, total=False):
    crews: float | ArrayLike | Mapping[str, float | ArrayLike] | None
    max_unavailable: float | ArrayLike | None


class _Risk(TypedDict, total=False):
    max_lolp: float | ArrayLike | None


class _Unserved(TypedDict, total=False):
    max_unserved_energy: float | None


class _Operation(TypedDict, total=False):
    contingencies: Literal["all"] | Iterable[str | tuple[str, str]] | None
    max_bus_angle: float | None
    linearized_unit_commitment: bool


class _Dispatch(_Operation, total=False):
    load_budget: float | ArrayLike | None
    renewable_budget: float | ArrayLike | None
    single_circuit_cost: float
    transmission_losses: bool | int | Mapping[str, Any] | None
    spill_cost: float | None


class _OwnRules(TypedDict, total=False):
    extra_functionality: Callable[[pypsa.Network, pd.Index], None] | None


class _Threads(TypedDict, total=False):
    threads: int | None


class _TimeLimit(TypedDict, total=False):
    time_limit: float | None


class _Executor(TypedDict, total=False):
    executor: Executor | Client | None


class _Reading(TypedDict, total=False):
    columns: Mapping[Any, str | None] | None
    timezone: str | tzinfo | None
    dayfirst: bool | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


class _Reserve(TypedDict, total=False):
    reserve_factor: float | ArrayLike | None
    cover_largest_unit: bool


class _Starts(TypedDict, total=False):
    maintenance: Literal["optimize", "reported"]


class ExplainOptions(_OwnRules, _Threads, total=False):
    gap: float | None
    progress: bool | None


class _Method(ExplainOptions, _TimeLimit, total=False):
    certify: bool
    pieces: bool | None
    method: Literal["iccg", "ccg"]
    master_gap: float | None
    master_gap_factor: float
    inexact_gap: float | None
    oa_gap: float
    master_time_limit: float | None
    max_iterations: int
    accelerate: bool
    solver_name: str
    solver_options: Mapping[str, Any] | None


class _Run(_Dispatch, _Resources, _Reserve, _Risk, _Unserved, _Method): ...


class _Pieces(_Executor, total=False):
    checkpoint: str | PathLike[str] | None


class PlanOptions(_Run, _Starts, _Pieces): ...


class DraftOptions(PlanOptions, _Snapshots): ...


class SweepOptions(_Run, _Starts, _Snapshots): ...


class FourCasesOptions(_Run, _Pieces, _Snapshots): ...


class MaintenanceOptions(_Starts, _Resources, _Reserve): ...


class ValidateOptions(MaintenanceOptions, _Risk, _Unserved, _Operation): ...


class DispatchOptions(_Dispatch, _Snapshots): ...


class AssessOptions(DispatchOptions, _Unserved, ExplainOptions, _TimeLimit): ...


class SimulateOptions(DispatchOptions, _OwnRules, _Reading): ...


class OutageCostOptions(DispatchOptions, _Executor, _Threads): ...


class CheckOptions(_Resources, _Risk, ExplainOptions, _TimeLimit, _Executor, _Reading, total=False):
    end_is: Literal["last_snapshot", "return"] | None


class _AsPlanned:
    """The default of an option that is the stored plan's. None would drop that value."""

    def __repr__(self) -> str:
        return "AS_PLANNED"


_DESCRIBED = OPTIONS | OF_TABLES
_WIDTH = 76


def names(options: type) -> list[str]:
    """In the order of the manual."""
    return sorted(options.__annotations__, key=list(_DESCRIBED).index)


def spelled_out(options: type | None = None, as_planned: bool = False) -> Callable[[Call], Call]:
    """Names each of `options` in the signature, and describes what the docstring leaves out.

    With `as_planned`, the call takes what it is not given from the stored plan. An option that the
    docstring describes has a default of the call's own.
    """

    def decorate(call: Call) -> Call:
        @functools.wraps(call)
        def public(*arguments: Any, **given: Any) -> Any:
            given = {k: v for k, v in given.items() if not isinstance(v, _AsPlanned)}
            return call(*arguments, **given)

        text, signature = inspect.getdoc(call) or "", inspect.signature(call)
        described = set(re.findall(r"^(\w+)\n    ", text, re.MULTILINE))
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        for name in names(options) if options else ():
            default = None if name in described else _DESCRIBED[name].default
            if as_planned and name in AS_PLANNED and name not in described:
                default = _AsPlanned()
            kind = options.__annotations__[name].__forward_arg__
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=kind))
        left = [p for p in parameters if p.name in _DESCRIBED.keys() - described]
        entries = ["", "Other Parameters", "----------------", *map(_entry, left)]
        for function in (public, inspect.unwrap(call)):  # Some tools look past a wrapper.
            function.__doc__ = "\n".join([text, *entries])
            vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return typing.cast(Call, public)

    return decorate


def _entry(parameter: inspect.Parameter) -> str:
    option, default = _DESCRIBED[parameter.name], parameter.default
    words = option.description + (f" None: {option.unset}." if option.unset else "")
    if default is not None:
        words += (
            " Default: the plan's."
            if isinstance(default, _AsPlanned)
            else f" Default: {default!r}."
        )
    body = textwrap.fill(words, _WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{parameter.name} : {parameter.annotation}\n{body}"
