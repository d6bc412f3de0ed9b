"""`marginal_cost_quadratic`, as a column of its own that tangents hold up."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel
from pypsa_jumuc.robust.curves import Curves
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

QUADRATIC = "marginal_cost_quadratic"
PRICED = dict.fromkeys((*UNITS, "Store"), "p") | {"StorageUnit": "p_dispatch"}
"""By component, the variable that bears the cost."""


def define_quadratic_costs(m: LinearModel, study: Study) -> Curves:
    """The columns are the model's labels."""
    parts = [Curves.none()]
    for component, variable in PRICED.items():
        if len(assets := _curved(study, component)):
            parts.append(_define(m, assets, variable))
    return Curves(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


def with_more_tangents(study: Study, *dispatches: Mapping[tuple[str, str], pd.DataFrame]) -> Study:
    """Four times as many, which reach beyond the outputs of these dispatches."""
    reach = study.cost_reach
    for (component, variable), tables in itertools.product(PRICED.items(), dispatches):
        if len(assets := _curved(study, component)):
            reach = max(reach, 1.5 * tables[component, variable][assets.names].abs().max(axis=None))
    return replace(study, cost_segments=4 * study.cost_segments, cost_reach=float(reach))


def _curved(study: Study, component: str) -> Assets:
    assets = Assets(study, component)
    return assets.where(assets.series(QUADRATIC).max(axis=0) > 0)


def _define(m: LinearModel, assets: Assets, variable: str) -> Curves:
    c, coords, study = assets.component, assets.coords, assets.study
    factor = assets.series(QUADRATIC)
    there = factor > 0
    least, most = (-np.inf, np.inf) if c == "Store" else assets.limits(variable)
    least, most = np.minimum(least, 0), np.maximum(most, 0)
    # The user's function may have lifted the limits.
    lower, upper = (-np.inf, np.inf) if study.options.extra_functionality else (least, most)
    # Reformulations shift or remove PyPSA's column, and leave this one as it is.
    output = m.add_columns(f"{c}-priced", coords, lower, upper, there)
    same = [(1, output), (-1, m.labels(f"{c}-{variable}", assets.names))]
    m.add_rows(f"{c}-priced", coords, same, "=", 0, there)
    cost = m.add_columns(f"{c}-quadratic", coords, 0.0, np.inf, there)
    m.add_cost([(study.weights[:, None], cost)])

    # Tangents far beyond the load would be wasted. Any choice of them gives true bounds.
    peak = study.loads.value.abs().sum(axis=1).max()
    reach = np.maximum(
        (2 * peak + 1) / np.abs(assets.number("sign", 1.0)).clip(1e-6), study.cost_reach
    )
    first, last = np.maximum(least, -reach), np.minimum(most, reach)
    step = (last - first) / study.cost_segments
    # A whole status scales the tangent, which raises the relaxation (Frangioni and Gentile, 2006).
    on = m.labels(f"{c}-status", assets.names)
    on = np.full_like(on, ABSENT) if study.options.linearized_unit_commitment else on
    for k in range(study.cost_segments + 1):
        at = first + k * step
        terms = [(1, cost), (-2 * factor * at, output), (factor * at**2, on)]
        level = np.where(on == ABSENT, -factor * at**2, 0.0)
        m.add_rows(f"{c}-tangent-{k}", coords, terms, ">=", level, there & (at != 0))
    parts = (output, cost, factor, first, last, step)
    return Curves(*(np.broadcast_to(part, there.shape)[there] for part in parts))
