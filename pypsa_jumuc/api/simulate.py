"""The fixed schedule, redispatched on many realisations."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_jumuc.api.assess import study_of_schedule
from pypsa_jumuc.attributes.values import is_number
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.execution import workers
from pypsa_jumuc.execution.workers import Workers
from pypsa_jumuc.intake import samples as sampling
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.dispatch import SLACKS, unserved
from pypsa_jumuc.options import READING
from pypsa_jumuc.replanning.given_schedule import model_of_schedule, read_schedule
from pypsa_jumuc.results.shedding import NOTICEABLE_MW
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.subproblem.recourse import Recourse
from pypsa_jumuc.signatures import SimulateOptions
from pypsa_jumuc.study.forecasts import Forecast
from pypsa_jumuc.tables.sheet import Keywords

# Fixed, so that the result does not depend on the executor.
_SAMPLES_PER_TASK = 50
_FIGURES = ["cost", "unserved_energy", "loss_of_load_hours", "curtailment", "spill"]
_QUANTILES = (5, 50, 95, 99)


class Simulation(pd.DataFrame):
    """A row per sample. Energies are in MWh."""

    @property
    def summary(self) -> pd.Series:
        """Cost quantiles, and means over the samples that could be dispatched."""
        sound = pd.DataFrame(self)[self["error"] == ""]
        cost = sound["cost"]
        figures = {
            "samples": len(self),
            "failed": len(self) - len(sound),
            "cost_mean": cost.mean(),
            **{f"cost_q{q:02}": cost.quantile(q / 100) for q in _QUANTILES},
            "cost_max": cost.max(),
            **{f"expected_{figure}": sound[figure].mean() for figure in _FIGURES[1:]},
        }
        return pd.Series(figures, dtype=float, name="simulation")


@one_blas_thread()
def simulate(
    n: pypsa.Network,
    samples: Any,
    seed: int | None,
    spread: tuple[str, float, float, float],
    executor: Any,
    **options: Any,
) -> Simulation:
    """`spread` is the distribution, its sigma, and its correlations in time and space."""
    keywords = Keywords(**{name: options.pop(name) for name in READING if name in options})
    study = study_of_schedule(n, options, SimulateOptions)
    schedule = read_schedule(n, study)
    if is_number(samples):
        deviations = sampling.draw(n, study, samples, seed, *spread)
    else:
        deviations = sampling.read_samples(n, study, samples, keywords)

    # Samples may leave the uncertainty set, so the model gets bands that hold them all.
    loads, sources = (_widened(study.forecasts[c], deviations[c]) for c in ("Load", "Generator"))
    study = replace(study, loads=loads, sources=sources)
    built, x = model_of_schedule(study, schedule)
    shares = np.concatenate(
        [study.forecasts[c].shares_of(deviations[c].megawatts) for c in deviations], axis=2
    )
    scenarios = shares.reshape(len(shares), -1)

    terms = {word: [(1.0, built.model.all_labels(name))] for word, name in SLACKS.items()}
    terms["shedding"] = unserved(built.model, study)
    slacks = {word: built.megawatts(own) for word, own in terms.items()}
    batches = np.split(scenarios, range(_SAMPLES_PER_TASK, len(scenarios), _SAMPLES_PER_TASK))
    dispatch = partial(_dispatch_all, built.reduced, x, slacks, study.hours)
    tasks = {i: partial(dispatch, batch) for i, batch in enumerate(batches)}
    results = dict(Workers(executor, threads=1).attempt(tasks, Clock()))
    rows: list[dict[str, Any]] = []
    for i, batch in enumerate(batches):
        failed = isinstance(results[i], Exception)
        rows += [{"error": workers.describe(results[i])}] * len(batch) if failed else results[i]
    result = Simulation(pd.DataFrame(rows, columns=[*_FIGURES, "error"]).rename_axis("sample"))
    result["cost"] *= study.money
    result.attrs["origin"] = spread[0] if is_number(samples) else "own"
    return result


def _widened(forecast: Forecast, deviations: sampling.Deviations) -> Forecast:
    value, names = forecast.value, deviations.names
    away_from_zero = np.where(value[names] < 0, -1.0, 1.0)
    outwards = deviations.megawatts * away_from_zero

    def table(widths: np.ndarray) -> pd.DataFrame:
        own = pd.DataFrame(widths * away_from_zero, value.index, names)
        return own.reindex(columns=value.columns, fill_value=0.0)

    # A floor on the widths keeps the matrix free of tiny entries.
    up, down = outwards.max(axis=0), -outwards.min(axis=0)
    up, down = (np.where(width > 0, np.maximum(width, 1e-3), 0.0) for width in (up, down))
    budget = np.full(len(value), float(len(names)))
    return replace(forecast, up=table(up), down=table(-down), uncertain=names, budget=budget)


def _dispatch_all(
    problem: TwoStageProblem,
    x: np.ndarray,
    slacks: dict[str, sparse.csr_array],
    hours: np.ndarray,
    scenarios: np.ndarray,
    clock: Clock,
) -> list[dict[str, Any]]:
    recourse, rows = Recourse(problem, x, clock), []
    for scenario in scenarios:
        dispatch = recourse.exact_dispatch(scenario)
        if not dispatch.feasible:
            rows.append({"cost": np.inf, "error": "No dispatch is feasible."})
            continue
        power = {word: megawatts @ dispatch.y for word, megawatts in slacks.items()}
        rows.append(
            {
                "cost": dispatch.cost,
                "unserved_energy": power["shedding"] @ hours,
                "loss_of_load_hours": (power["shedding"] > NOTICEABLE_MW) @ hours,
                "curtailment": power["curtailment"] @ hours,
                "spill": power["spill"] @ hours,
                "error": "",
            }
        )
    return rows
