"""The upper bound: for one calendar, proven plans of the pieces that agree at their boundaries."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.boundaries import NO_CONDITION, Boundary
from pypsa_jumuc.decomposition.horizon import Horizon, Subhorizon
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.decomposition.tasks import PiecePlan, bound_piece, plan_piece, suggest_boundary
from pypsa_jumuc.digest import digest
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.replanning.resolver import tolerance
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.subproblem.recourse import Unbounded
from pypsa_jumuc.scheduling.coarse import Allocation
from pypsa_jumuc.scheduling.program import PricedCalendar
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.memory import most_snapshots_to_plan
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.ties import longest_up_or_down_time, ties_neighbours, ties_units


@dataclass(frozen=True)
class JoinedPlan:
    calendar: PricedCalendar
    boundaries: dict[int, Boundary]
    pieces: dict[Subhorizon, PiecePlan]
    allocation: Allocation | None
    """Where its boundaries have their levels and shares from, if anything spans the horizon."""

    @property
    def scenario(self) -> np.ndarray:
        return np.concatenate([piece.scenario for piece in self.pieces.values()])

    @property
    def upper(self) -> float:
        return self.calendar.cost + sum(piece.upper for piece in self.pieces.values())

    @property
    def lower(self) -> float:
        """For this calendar and these boundaries alone."""
        return self.upper - self.unproven

    @property
    def worst_case_cost(self) -> float:
        return self.calendar.cost + sum(piece.costs["total"] for piece in self.pieces.values())

    def around(self, span: Subhorizon) -> tuple[Boundary | None, Boundary | None]:
        return _around(self.boundaries, span, max(end for _, end in self.pieces))

    @property
    def unproven(self) -> float:
        """The most that better plans of the same pieces could save."""
        return sum(piece.upper - piece.lower for piece in self.pieces.values())


@dataclass(frozen=True)
class Fineness:
    """How hard each piece is tried."""

    gap: float
    seconds: float = math.inf
    """After which a piece makes do with the plan that it has."""


@dataclass
class Findings:
    """All that is known of boundaries and pieces, by a digest of what each depends on."""

    boundaries: dict[str, Boundary | Ending] = field(default_factory=dict)
    plans: dict[str, PiecePlan] = field(default_factory=dict)
    tried: set[tuple[str, Fineness]] = field(default_factory=set)
    infeasible: set[str] = field(default_factory=set)
    feasible_outages: set[object] = field(default_factory=set)
    kept: KeptPieces | None = None
    """Those of the stored plan."""


class UpperBound:
    """`best` improves as each piece comes in, so a run can stop at any time."""

    def __init__(
        self,
        horizon: Horizon,
        is_enough: Callable[[], bool] = bool,
        findings: Findings | None = None,
    ) -> None:
        """Once `is_enough`, only the pieces that shed load are improved."""
        self._is_enough, self._found = is_enough, findings or Findings()
        self._horizon, self._study = horizon, horizon.study
        self._allocation: Allocation | None = None
        self.best: JoinedPlan | None = None
        self.latest: JoinedPlan | None = None
        self.has_broken_off = False
        """Whether a piece of the latest pass has used all its seconds."""

    @property
    def has_shares(self) -> bool:
        """Whether `plan` can do without `share_out_for`."""
        kept = self._found.kept
        return self._horizon.sharing is None or bool(kept and kept.shares_still_hold)

    def share_out_for(self, calendar: PricedCalendar, clock: Clock) -> bool:
        """Other calendars keep these levels and shares, so that few of their pieces are new.

        Returns False if they are needed, and none have been found.
        """
        if (sharing := self._horizon.sharing) is not None:
            self._horizon.state.activity = "sharing out energy"
            self._horizon.state.paths["energy shared out"] += 1
            if self.latest is not None:
                sharing.refine(self.latest.scenario)
            with clock.phase("sharing"):
                out = calendar.out[:, self._horizon.rules.starts.period]
                self._allocation = sharing.allocation(out, clock) or self._allocation
        return sharing is None or self._allocation is not None

    def plan(self, calendar: PricedCalendar, fineness: Fineness, clock: Clock) -> bool:
        """Returns False if the calendar has no plan; the rules then forbid it."""
        horizon = self._horizon
        out = calendar.out[:, horizon.rules.starts.period]
        boundaries = self._find_boundaries(out, clock)
        while failed := self._plan_pieces(calendar, out, boundaries, fineness, clock):
            if infeasible := self._infeasible(out, failed, clock):
                for span in infeasible:
                    horizon.rules.forbid(calendar.out, slice(*span))
                return False
            # The boundaries were at fault, so each of these pieces takes in a neighbour. If
            # it has done so before, the fault may lie on its other side.
            horizon.state.paths["pieces joined"] += 1
            dropped = {end if end in boundaries else first for first, end in failed}
            dropped |= {first for first, end in set(failed) - set(horizon.spans) if first}
            boundaries = {
                edge: boundary for edge, boundary in boundaries.items() if edge not in dropped
            }
        return True

    def _find_boundaries(self, out: np.ndarray, clock: Clock) -> dict[int, Boundary]:
        if (sharing := self._horizon.sharing) is None:
            if ties_neighbours(self._study):
                return self._from_the_days_around(out, clock)
            return dict.fromkeys(self._horizon.edges[1:-1], NO_CONDITION)
        if self._allocation is not None:
            shared = sharing.boundaries(self._allocation)
        else:
            assert self._found.kept is not None
            shared = self._found.kept.boundaries
        if not ties_units(self._study):
            return shared
        found = self._from_the_days_around(out, clock)
        return {
            edge: replace(boundary, units=found[edge].units) if edge else boundary
            for edge, boundary in shared.items()
            if edge in found or not edge
        }

    def _from_the_days_around(self, out: np.ndarray, clock: Clock) -> dict[int, Boundary]:
        horizon, study, count = self._horizon, self._study, len(self._study.snapshots)
        reach = max(tuning.BOUNDARY_REACH, math.ceil(longest_up_or_down_time(study) / 2))
        wraps = any(Assets(study, c).flag(cyclic).any() for c, (_, _, cyclic) in LEVELS.items())
        names, tasks, kept = {}, {}, self._found.kept
        unchanged = kept.unchanged(out) if kept else np.zeros(count, dtype=bool)
        for before, edge in itertools.pairwise([0] * wraps + horizon.edges[:-1]):
            first, end = max(edge - reach, 0), min(edge + reach, count)
            arguments = (out[:, first:end], first == 0, edge - first, edge - before)
            names[edge] = name = digest(("boundary", edge, arguments))
            if kept and edge in kept.boundaries and unchanged[first:end].all():
                self._found.boundaries[name] = kept.boundaries[edge]
            elif name not in self._found.boundaries:
                tasks[name] = partial(suggest_boundary, horizon.piece((first, end)), *arguments)
        self._found.boundaries |= dict(horizon.recall("boundaries", tasks, clock))
        clock.check()
        found = {edge: self._found.boundaries[name] for edge, name in names.items()}
        if wraps and isinstance(found[0], Ending):
            return {}
        return {
            edge: boundary for edge, boundary in found.items() if isinstance(boundary, Boundary)
        }

    def _plan_pieces(
        self,
        calendar: PricedCalendar,
        out: np.ndarray,
        boundaries: dict[int, Boundary],
        fineness: Fineness,
        clock: Clock,
    ) -> list[Subhorizon]:
        """Returns the pieces that have no plan between their boundaries."""
        horizon, count = self._horizon, len(self._study.snapshots)
        spans = list(itertools.pairwise(sorted({0, *boundaries, count})))
        boundaries = boundaries if len(spans) > 1 else {}
        longest = max(end - first for first, end in spans)
        if longest > most_snapshots_to_plan(self._study):
            raise SolverFailure("The pieces agree at too few boundaries to be planned one by one.")
        arguments = {s: (out[:, slice(*s)], _around(boundaries, s, count)) for s in spans}
        names = {span: digest(("piece", span, arguments[span])) for span in spans}
        if failed := [span for span in spans if names[span] in self._found.infeasible]:
            return failed
        known = {
            span: self._found.plans[name]
            for span, name in names.items()
            if name in self._found.plans
        }
        untried = [
            s for s in spans if s not in known or (names[s], fineness) not in self._found.tried
        ]
        if kept := self._found.kept:
            staying = kept.pieces(out, {span: arguments[span][1] for span in spans})
            self._found.plans |= {names[span]: piece for span, piece in staying.items()}
            untried = [span for span in untried if span not in staying]
        tasks = {
            (span, names[span], fineness): partial(
                plan_piece,
                horizon.piece_between(span, boundaries),
                *arguments[span],
                fineness.gap,
                seconds,
            )
            for span, seconds in self._due(untried, known, fineness, clock).items()
        }

        def offer() -> None:
            if all(name in self._found.plans for name in names.values()):
                plans = {span: self._found.plans[names[span]] for span in spans}
                self._offer(JoinedPlan(calendar, boundaries, plans, self._allocation))

        failures, before, self.has_broken_off = {}, self.best, False
        shedding = {span for span, *_ in tasks if span in known and known[span].sheds}
        for (span, name, _), result in horizon.recall("planning", tasks, clock):
            if isinstance(result, PiecePlan):
                if name not in self._found.plans or result.upper <= self._found.plans[name].upper:
                    self._found.plans[name] = result
                self._found.tried.add((name, fineness))
                self.has_broken_off |= (
                    result.seconds >= tuning.PIECE_SOLVING_SHARE * fineness.seconds
                )
                offer()
                shedding.discard(span)
                if self.best is not before and not shedding and self._is_enough():
                    return []
            elif result.condition == "unbounded":
                raise Unbounded(result.reason)
            elif name not in self._found.plans:
                failures[span] = result
        offer()
        for failure in failures.values():
            if failure.condition != "infeasible":
                clock.check()
                raise SolverFailure(failure.reason)
        self._found.infeasible |= {names[span] for span in failures}
        return list(failures)

    def _due(
        self,
        spans: list[Subhorizon],
        known: dict[Subhorizon, PiecePlan],
        fineness: Fineness,
        clock: Clock,
    ) -> dict[Subhorizon, float]:
        """The pieces to plan, in order, and the seconds for each.

        Every new piece has to finish in time. Of the others, it is better to finish the loosest
        few than to break off all.
        """
        new = [span for span in spans if span not in known]
        loose = [
            s
            for s in spans
            if s in known and relative_gap(known[s].lower, known[s].upper) > fineness.gap
        ]
        loose = [s for s in loose if known[s].sheds or not self._is_enough()]
        loose.sort(key=lambda s: (not known[s].sheds, known[s].lower - known[s].upper))
        share = tuning.PIECE_SOLVING_SHARE * self._horizon.workers.share_of(
            clock, len(new) + len(loose)
        )
        shares = dict.fromkeys(new, share) | dict.fromkeys(loose, tuning.LOOSE_PIECE_SHARES * share)
        return {span: min(seconds, fineness.seconds) for span, seconds in shares.items()}

    def _infeasible(
        self, out: np.ndarray, failed: list[Subhorizon], clock: Clock
    ) -> list[Subhorizon]:
        """The pieces whose outages leave no plan, whatever their neighbours do."""
        horizon = self._horizon
        if failed == [(0, len(self._study.snapshots))]:
            return failed
        tasks = {
            ("feasible", span, digest(out[:, slice(*span)])): partial(
                bound_piece,
                horizon.piece(span),
                out[:, slice(*span)],
                horizon.free_edges(span, {}),
                0.5,
                math.inf,
            )
            for span in horizon.spans
            if any(first <= span[0] < end for first, end in failed)
        }
        tasks = {
            key: task for key, task in tasks.items() if key not in self._found.feasible_outages
        }
        bounds = dict(horizon.recall("checking", tasks, clock))
        self._found.feasible_outages |= {key for key, bound in bounds.items() if bound < math.inf}
        return [span for (_, span, _), bound in bounds.items() if bound == math.inf]

    def prefer_the_latest(self) -> bool:
        """It becomes the best if that is a tie. Returns whether it is the best."""
        best, latest = self.best, self.latest
        assert best is not None and latest is not None
        if latest.upper <= best.upper + tolerance(best.upper):
            self.best, self._horizon.state.upper = latest, latest.upper
        return self.best is latest

    def _offer(self, plan: JoinedPlan) -> None:
        best, self.latest = self.best, plan
        if best is None or (plan.upper, plan.worst_case_cost) <= (best.upper, best.worst_case_cost):
            self.best, self._horizon.state.upper = plan, plan.upper


def _around(
    boundaries: dict[int, Boundary], span: Subhorizon, count: int
) -> tuple[Boundary | None, Boundary | None]:
    return boundaries.get(span[0]), boundaries.get(span[1] % count)
