"""Several runs on one network: the paper's four cases, and grids of options."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any, Unpack

import pandas as pd
import pypsa
from matplotlib.axes import Axes

from pypsa_jumuc.api.plan import optimize
from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.execution import workers
from pypsa_jumuc.execution.checkpoint import Checkpoint, usable_folder
from pypsa_jumuc.execution.workers import Workers
from pypsa_jumuc.intake.given_options import unknown_option
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.internals import private_copy
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.options import OPTIONS
from pypsa_jumuc.results import plot, record, views
from pypsa_jumuc.signatures import FourCasesOptions, SweepOptions, spelled_out

_CERTAIN = {"load_budget": 0, "renewable_budget": 0}
_CASES: dict[str, dict[str, Any]] = {
    "1: reported, deterministic": {"maintenance": "reported", **_CERTAIN},
    "2: joint, deterministic": {"maintenance": "optimize", **_CERTAIN},
    "3: reported, robust": {"maintenance": "reported"},
    "4: joint, robust": {"maintenance": "optimize"},
}
_BOUNDS = ["lower_bound", "upper_bound", "worst_case_cost", "proven_gap", "iterations", "runtime"]
_COSTS = [
    "maintenance",
    "commitment",
    "dispatch",
    "shedding",
    "curtailment",
    "spill",
    "single_circuit",
]
_RESULTS = ["status", "condition", *_BOUNDS, *(f"cost_{kind}" for kind in _COSTS), "error"]


@spelled_out(FourCasesOptions)
def four_cases(n: pypsa.Network, **options: Unpack[FourCasesOptions]) -> pd.DataFrame:
    """Set requested against chosen starts, each for the forecast alone and for the worst errors.

    Parameters
    ----------
    n
        The network, which is not changed.

    Returns
    -------
    pd.DataFrame
        A column for each case, with its costs, bounds and outages. The budgets apply to the
        third and the fourth.
    """
    if "maintenance" in options:
        raise InputError("four_cases() sets the option maintenance itself. Leave it out.")
    columns = {}
    for title, case in _CASES.items():
        solved, (status, condition) = _solve(n, {**options, **case})
        column = columns[title] = {"condition": condition}
        if status == "ok":
            column |= views.costs(solved).to_dict()
            column |= views.summary(solved, False)[
                ["lower_bound", "upper_bound", "gap", "runtime"]
            ].to_dict()
            schedule = views.schedule(solved)
            ambiguous = schedule.groupby("name").component.transform("nunique") > 1
            asset = schedule["name"].mask(ambiguous, schedule.component + ":" + schedule["name"])
            for name, events in schedule.groupby(asset, sort=False):
                column[f"{name} out"] = ", ".join(
                    f"{e.start} to {e.end}" for e in events.itertuples()
                )
    return pd.DataFrame(columns)


def _solve(n: pypsa.Network, options: dict[str, Any]) -> tuple[pypsa.Network, tuple[str, str]]:
    copy = private_copy(n)
    ending = optimize(copy, **options)
    if ending[1] == "user_interrupt":
        raise KeyboardInterrupt
    return copy, ending


@spelled_out(SweepOptions)
def sweep(
    n: pypsa.Network,
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]],
    executor: Any = None,
    *,
    checkpoint: str | PathLike[str] | None = None,
    **options: Unpack[SweepOptions],
) -> pd.DataFrame:
    """Plan copies of `n` for a grid of options. All runs share the other options.

    Parameters
    ----------
    n
        The network, which is not changed.
    grid
        Values by option, of which every combination runs; or a list of dicts of options.
    executor
        Any `concurrent.futures` executor or a Dask client. By default, runs go one by one.
    checkpoint
        A folder that keeps each run that finds a plan. A later call skips those.

    Returns
    -------
    pd.DataFrame
        A row per run: its options, `status`, `condition`, the bounds, `proven_gap` and the costs.
        A run that fails or is cancelled has its `error`.
    """
    points = _points(grid, options)
    runs = [{"progress": False, **options, **point} for point in points]
    folder = None if checkpoint is None else usable_folder(checkpoint)
    saved = {i: kept for i, run in enumerate(runs) if folder and (kept := _kept(n, run, folder))}
    rows = {i: row for i, kept in saved.items() if (row := kept.load("row")) is not None}
    network = pickle.dumps(private_copy(n))
    tasks = {i: partial(_run, network, run) for i, run in enumerate(runs) if i not in rows}
    # Each run uses the local cores by itself.
    for i, result in Workers(executor, threads=1).attempt(tasks, Clock()):
        failed = isinstance(result, Exception)
        rows[i] = {"status": "error", "error": workers.describe(result)} if failed else result
        if i in saved and rows[i]["status"] == "ok":
            saved[i].save("row", rows[i])
    results = pd.DataFrame([rows[i] for i in range(len(runs))], columns=_RESULTS)
    numeric = dict.fromkeys(_RESULTS[2:-1], float)
    return pd.concat([pd.DataFrame(points), results.astype(numeric)], axis=1).rename_axis("run")


def plot_sweep(table: pd.DataFrame, x: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the `table` of a sweep: the cost against the option `x`, by default its budget."""
    return plot.cost_against_option(table, [c for c in table if c in OPTIONS], x, ax)


def _points(grid: Any, shared: Mapping[str, Any]) -> list[dict[str, Any]]:
    faults = Faults()
    if isinstance(grid, Mapping):
        for name, choices in grid.items():
            if (
                not pd.api.types.is_list_like(choices)
                or isinstance(choices, Mapping)
                or not len(choices)
            ):
                faults.append(f"The grid gives {choices!r} for {name}. Give a list of values.")
        faults.raise_if_any()
        points = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    elif isinstance(grid, list | tuple) and grid and all(isinstance(p, Mapping) for p in grid):
        points = [dict(point) for point in grid]
    else:
        raise InputError("grid must be a dict of lists, or a list of dicts of options.")
    names = itertools.chain(shared, *points)
    Faults(unknown_option(name, OPTIONS) for name in names if name not in OPTIONS).raise_if_any()
    return points


def _run(network: bytes, options: dict[str, Any], clock: Clock) -> dict[str, Any]:
    solved, (status, condition) = _solve(pickle.loads(network), options)
    row = {"status": status, "condition": condition, "error": ""}
    if status != "ok":
        return row | {"error": f"No schedule was found: {condition}."}
    summary = views.summary(solved, False).rename({"gap": "proven_gap"})
    costs = views.costs(solved).reindex(_COSTS, fill_value=0.0).add_prefix("cost_")
    return record.to_json(row | summary[_BOUNDS].to_dict() | costs.to_dict())


def _kept(n: pypsa.Network, options: dict[str, Any], folder: PathLike[str]) -> Checkpoint | None:
    """None for a run that cannot be read ahead. If it fails, it will say why."""
    if any(isinstance(value, Iterator) for value in options.values()):
        return None
    try:
        return Checkpoint(read_study(n, options), folder)
    except Exception:
        return None
