"""A tighter bound from several policies, each for a part of the uncertainty set.

One affine policy cannot curtail only when a low hour precedes a high one. It pays for that in
the other scenarios too. A policy that knows the sign of the first hour's error does not.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.policy.affine import Policy
from pypsa_jumuc.robust.subproblem.policy.shape import Shape
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.stage import Stage
from pypsa_jumuc.robust.uncertainty import SignedPart


@dataclass(frozen=True)
class _Part:
    """A policy for the scenarios whose net load has the given signs."""

    sign: np.ndarray
    policy: Policy
    bound: float


class Split:
    """The parts cover the set, so the dearest one's bound holds in every scenario."""

    name = "partition"

    def climb(self, proof: Proof) -> Iterator[None]:
        for island in np.unique(proof.island[proof.loose()]):
            hours = proof.island == island
            if hours.sum() == 1 or not proof.covered[hours].all():
                continue
            parts: list[_Part] = []
            dearest = _Part(np.zeros(proof.set.hours), proof.policy, np.inf)
            for _ in range(tuning.MOST_PARTITIONS):
                if not (halves := _halves(proof, dearest, hours)):
                    break
                *parts, dearest = sorted(parts + halves, key=lambda part: part.bound)
                proof.bound_island(island, dearest.bound)
                yield


def _halves(proof: Proof, whole: _Part, hours: np.ndarray) -> list[_Part]:
    with proof.clock.phase("search"):
        weakness = _weakness(proof, whole, hours)
    if weakness is None:
        return []
    costly, driver = weakness
    near = np.flatnonzero(hours)
    near = near[abs(near - costly) <= tuning.PARTITION_REACH]
    freedoms = proof.freer(near, lambda _, now: replace(now, reach=2, each_error=False))
    with proof.clock.phase("certify"):
        shape = proof.shape(near, freedoms, whole.policy)
        signs = (np.where(np.arange(len(hours)) == driver, side, whole.sign) for side in (1, -1))
        return [_best_part(proof, sign, whole.policy, shape, hours) for sign in signs if shape]


def _weakness(proof: Proof, part: _Part, hours: np.ndarray) -> tuple[int, int] | None:
    """The hour in which the policy overpays most, and the hour of open sign that drives it."""
    stage, whole = proof.stage, proof.set
    corner = whole.maximiser(part.policy.cost_gradient(stage))
    inside = whole.by_hour(whole.net_load.ravel() * corner) * part.sign >= 0
    scenario = corner * inside[whole.hour]
    best = proof.search.visit(scenario)
    if not best.feasible:
        return None
    excess = (
        stage.hourly_cost(part.policy.dispatch(scenario), scenario) - best.hourly_cost
    ) * hours
    costly = int(excess.argmax())
    cost = sparse.csr_array((stage.y.cost * (stage.y.hour == costly))[None])
    slope = part.policy.slopes(cost).toarray()[0]
    swing = whole.by_hour(slope * (whole.maximiser(slope) - whole.maximiser(-slope)))
    swing *= hours & (part.sign == 0)
    worthwhile = min(excess[costly], swing.max()) > tuning.PARTITION_WORTH * proof.tolerance
    return (costly, int(swing.argmax())) if worthwhile else None


def _best_part(
    proof: Proof, sign: np.ndarray, inherited: Policy, shape: Shape, hours: np.ndarray
) -> _Part:
    whole = proof.set
    part = SignedPart(whole.net_load, whole.group, whole.budgets, sign)
    stage, policies = replace(proof.stage, uncertainty=part), [inherited]
    with contextlib.suppress(SolverFailure):
        if found := proof.program(stage, shape).solve():
            policies.append(found.policy)
    return _cheapest_sound(stage, sign, policies, hours)


def _cheapest_sound(
    stage: Stage, sign: np.ndarray, policies: list[Policy], hours: np.ndarray
) -> _Part:
    parts = [_Part(sign, p, float(p.hourly_bound(stage)[hours].sum())) for p in policies]
    parts.sort(key=lambda part: part.bound)
    sound = (part for part in parts if part.policy.is_feasible(stage, hours))
    return next(sound, replace(parts[0], bound=np.inf))
