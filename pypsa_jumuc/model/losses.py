"""Losses on lines and transformers, by PyPSA's tangents or secants to `r * flow ** 2`.

The problem is PyPSA's. Only two rows of a branch hold its flow, as those become dense once the
flows are eliminated.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study


def declare_losses(m: LinearModel, study: Study) -> None:
    for branches in _with_losses(study):
        most = branches.number("r_pu_eff") * branches.limits("s")[1] ** 2
        m.add_columns(f"{branches.component}-loss", branches.coords, 0.0, most)


def define_losses(m: LinearModel, study: Study) -> None:
    """Each end bears half of the loss, and the loss takes up a part of the rating."""
    for branches in _with_losses(study):
        c, coords, rating = branches.component, branches.coords, branches.limits("s")[1]
        flow, loss = (m.labels(f"{c}-{variable}", branches.names) for variable in ("s", "loss"))
        loading = m.add_columns(f"{c}-loading", coords, 0.0, rating)
        for way, sign in (("forward", 1), ("back", -1)):
            m.add_rows(f"{c}-loading-{way}", coords, [(1, loading), (-sign, flow)], ">=")
        m.add_rows(f"{c}-loading-upper", coords, [(1, loading), (1, loss)], "<=", rating)
        resistance = branches.number("r_pu_eff")
        for k, (a, b) in enumerate(_chords(branches, study.options.transmission_losses)):
            terms = [(1, loss), (-resistance * (a + b), loading)]
            m.add_rows(f"{c}-loss-{k}", coords, terms, ">=", -resistance * a * b, a <= rating)
        for end in "01":
            m.add_terms(m.rows(BALANCE, branches.static[f"bus{end}"]), [(-0.5, loss)])


def _with_losses(study: Study) -> Iterator[Assets]:
    for component in BRANCHES if study.options.transmission_losses else ():
        branches = Assets(study, component)
        resistance, rating = branches.number("r_pu_eff"), branches.limits("s")[1]
        if (unfit := (resistance < 0) | (np.isinf(rating).any(axis=0) & (resistance > 0))).any():
            raise InputError(
                f"{component} {listing(map(repr, branches.names[unfit]))}: transmission_losses "
                "needs a finite s_nom, and an r of 0 or more."
            )
        if (resistance > 0).any():
            yield branches.where(resistance > 0)


def _chords(branches: Assets, model: Mapping[str, Any]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The two flows at which each line meets the parabola. Those of a tangent are the same."""
    rating = branches.limits("s")[1]
    if model["mode"] == "tangents":
        count = int(model["segments"])
        return [(rating * (k / count),) * 2 for k in range(1, count + 1)]
    first, rtol = 2 * np.sqrt(model["atol"] / branches.number("r_pu_eff")), model["rtol"]
    growth, steps = 1 + 2 * (rtol + math.sqrt(rtol + rtol**2)), [0.0, 1.0]
    while (steps[-1] * first < rating).any():
        if len(steps) >= model["max_segments"]:
            raise InputError(
                f"transmission_losses needs more than max_segments={model['max_segments']} "
                "secants. Raise that, atol or rtol."
            )
        steps.append(steps[-1] * max(len(steps) / (len(steps) - 1), growth))
    return [(a * first, b * first) for a, b in itertools.pairwise(steps)]
