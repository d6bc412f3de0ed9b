"""Partitions the set, with a decision rule for each part (Postek and den Hertog, 2016).

One affine rule cannot curtail only when a low snapshot precedes a high one, so it pays for that in
the other scenarios too. A rule that knows the sign of the first snapshot's error does not.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.decision_rules.affine import DecisionRule
from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import Sparsity
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.stage import Stage
from pypsa_jumuc.uncertainty.budget_set import SignedPart


@dataclass(frozen=True)
class _Part:
    """A decision rule for the scenarios whose net load has the given signs."""

    sign: np.ndarray
    rule: DecisionRule
    bound: float


class Partition:
    """The parts cover the set, so the dearest one's bound holds in every scenario."""

    name = "partition"

    def refine(self, proof: Proof) -> Iterator[None]:
        for island in np.unique(proof.island[proof.loose()]):
            snapshots = proof.island == island
            if snapshots.sum() == 1 or not proof.covered[snapshots].all():
                continue
            parts: list[_Part] = []
            whole = float(proof.rule.bound_by_snapshot(proof.stage)[snapshots].sum())
            dearest, in_vain = _Part(np.zeros(proof.set.snapshots), proof.rule, whole), 0
            for _ in range(tuning.MOST_PARTITIONS):
                if not (halves := _halves(proof, dearest, snapshots)):
                    break
                gain = dearest.bound - max(half.bound for half in halves)
                in_vain = 0 if gain > tuning.PARTITION_GAIN * proof.tolerance else in_vain + 1
                *parts, dearest = sorted(parts + halves, key=lambda part: part.bound)
                proof.bound_island(island, dearest.bound)
                yield
                if in_vain == tuning.PARTITIONS_IN_VAIN:
                    break


def _halves(proof: Proof, parent: _Part, snapshots: np.ndarray) -> list[_Part]:
    with proof.clock.phase("search"):
        weakness = _weakness(proof, parent, snapshots)
    if weakness is None:
        return []
    costly, driver = weakness
    near = np.flatnonzero(snapshots)
    near = near[abs(near - costly) <= tuning.PARTITION_REACH]
    freedoms = proof.freer(near, lambda _, now: replace(now, reach=2, each_error=False))
    with proof.clock.phase("certify"):
        shape = proof.shape(near, freedoms, parent.rule)
        signs = (
            np.where(np.arange(len(snapshots)) == driver, side, parent.sign) for side in (1, -1)
        )
        return [_best_part(proof, sign, parent.rule, shape, snapshots) for sign in signs if shape]


def _weakness(proof: Proof, part: _Part, snapshots: np.ndarray) -> tuple[int, int] | None:
    """The snapshot in which the decision rule overpays most, and the snapshot of open sign that
    drives it.
    """
    stage, errors = proof.stage, proof.set
    vertex = errors.maximiser(part.rule.cost_gradient(stage))
    inside = errors.by_snapshot(errors.net_load.ravel() * vertex) * part.sign >= 0
    scenario = vertex * inside[errors.snapshot]
    best = proof.search.visit(scenario)
    if not best.feasible:
        return None
    excess = (
        stage.cost_by_snapshot(part.rule.dispatch(scenario), scenario) - best.cost_by_snapshot
    ) * snapshots
    costly = int(excess.argmax())
    cost = sparse.csr_array((stage.y.cost * (stage.y.snapshot == costly))[None])
    slope = part.rule.slopes(cost).toarray()[0]
    swing = errors.by_snapshot(slope * (errors.maximiser(slope) - errors.maximiser(-slope)))
    swing *= snapshots & (part.sign == 0)
    worthwhile = min(excess[costly], swing.max()) > tuning.PARTITION_WORTH * proof.tolerance
    return (costly, int(swing.argmax())) if worthwhile else None


def _best_part(
    proof: Proof, sign: np.ndarray, inherited: DecisionRule, shape: Sparsity, snapshots: np.ndarray
) -> _Part:
    errors = proof.set
    part = SignedPart(errors.net_load, errors.group, errors.budgets, sign)
    stage, rules = replace(proof.stage, uncertainty=part), [inherited]
    with contextlib.suppress(SolverFailure):
        if found := proof.program(stage, shape).solve():
            rules.append(found.rule)
    return _cheapest_sound(stage, sign, rules, snapshots)


def _cheapest_sound(
    stage: Stage, sign: np.ndarray, rules: list[DecisionRule], snapshots: np.ndarray
) -> _Part:
    parts = [_Part(sign, p, float(p.bound_by_snapshot(stage)[snapshots].sum())) for p in rules]
    parts.sort(key=lambda part: part.bound)
    sound = (part for part in parts if part.rule.is_feasible(stage, snapshots))
    return next(sound, replace(parts[0], bound=np.inf))
