"""Finds the jobs that make a piece shed load, or cost far more than the estimate said."""

from __future__ import annotations

from functools import partial

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.horizon import Horizon, Subhorizon
from pypsa_jumuc.decomposition.tasks import PiecePlan, plan_piece
from pypsa_jumuc.decomposition.upper import Fineness, JoinedPlan
from pypsa_jumuc.digest import digest
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.estimate import Estimate
from pypsa_jumuc.scheduling.grid_costs import Charges


class Blame:
    """Plans a suspect piece again without each of its jobs. No piece is examined twice."""

    def __init__(self, horizon: Horizon, estimate: Estimate) -> None:
        self._horizon, self._estimate = horizon, estimate
        starts, self._period = horizon.rules.starts, horizon.rules.starts.period
        weights = horizon.study.weights
        self._share = weights / np.bincount(self._period, weights)[self._period]
        self._is_sure = starts.surely_out()[:, self._period]
        self._examined: set[str] = set()

    def charges(self, plan: JoinedPlan, fineness: Fineness, clock: Clock) -> Charges:
        """What the estimate has missed of each job's cost, where the job lies now."""
        horizon, out, tasks = self._horizon, plan.calendar.out[:, self._period], {}
        for span, surprise in self._suspects(plan, fineness.gap).items():
            own = out[:, slice(*span)]
            gap = max(fineness.gap, surprise / max(abs(plan.pieces[span].upper), 1) / 2)
            self._examined.add(digest((span, own)))
            for job in np.flatnonzero((own & ~self._is_sure[:, slice(*span)]).any(axis=1)).tolist():
                arguments = (own & (np.arange(len(own)) != job)[:, None], plan.around(span))
                tasks[span, job, digest(("without", arguments, gap))] = partial(
                    plan_piece,
                    horizon.piece_between(span, plan.boundaries),
                    *arguments,
                    gap,
                    tuning.QUICK_PIECE_SECONDS,
                )
        charges: Charges = {}
        expected = self._expected(plan.calendar.out)
        for (span, job, _), without in horizon.recall("blaming", tasks, clock):
            if not isinstance(without, PiecePlan):
                continue
            part, piece, fewer = slice(*span), plan.pieces[span], plan.calendar.out.copy()
            fewer[job] = False
            missed = piece.upper - without.upper - (expected - self._expected(fewer))[part].sum()
            # Two plans of one piece may differ by their gap.
            if missed > fineness.gap * abs(piece.upper):
                weights = horizon.study.weights[part] * out[job, part]
                charge = np.bincount(
                    self._period[part], missed * weights / weights.sum(), len(fewer.T)
                )
                charges[job,] = charges.get((job,), 0) + charge
        return charges

    def _suspects(self, plan: JoinedPlan, gap: float) -> dict[Subhorizon, float]:
        """The worst few, and what each costs unexpectedly. That must stand out from their `gap`."""
        expected, out = self._expected(plan.calendar.out), plan.calendar.out[:, self._period]
        weights, pieces = self._horizon.study.weights, plan.pieces
        over = {span: piece.upper - expected[slice(*span)].sum() for span, piece in pieces.items()}
        # The estimate lacks the same things everywhere, such as the cost of commitment.
        usual = np.median([over[span] / weights[slice(*span)].sum() for span in pieces])
        surprise = {
            span: max(
                piece.costs["shedding"] + piece.costs["spill"],
                over[span]
                - usual * weights[slice(*span)].sum()
                - tuning.FAR_DEARER * abs(piece.upper),
            )
            for span, piece in pieces.items()
            if digest((span, out[:, slice(*span)])) not in self._examined
        }
        suspects = [span for span in surprise if surprise[span] > gap * abs(pieces[span].upper)]
        least, share = tuning.MOST_SUSPECTS
        suspects = sorted(suspects, key=lambda s: -surprise[s])[
            : max(least, int(share * len(pieces)))
        ]
        return {span: surprise[span] for span in suspects}

    def _expected(self, out: np.ndarray) -> np.ndarray:
        """By snapshot."""
        return self._estimate.by_period(out)[self._period] * self._share
