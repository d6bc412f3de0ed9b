"""What the master's steps share: the restricted master, its cuts, and the record of the run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.aggregation import Aggregation, aggregate
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.cuts import CutPool, cut_off_fractions
from pypsa_jumuc.mip.highs import Goal, LinearSolver, Solution, solve_with_highs
from pypsa_jumuc.mip.presets import MASTER_RELAXATION, QUICK
from pypsa_jumuc.mip.program import Program, Rows, highest_within, relative_gap, row_sizes
from pypsa_jumuc.mip.start_pricing import StartPricing
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.robust.master.start_ranges import StartBounds
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.record import Record
from pypsa_jumuc.robust.reformulations.big_m import BigM, loosened
from pypsa_jumuc.robust.state import Settings
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.subproblem.recourse import Dispatch


@dataclass(frozen=True)
class MasterTarget:
    """What the loop asks of one master solve."""

    gap: float
    floor: float
    """A schedule this cheap is enough."""
    clock: Clock


@dataclass(frozen=True)
class Proposal:
    """A schedule, if one was found, and its value in the master."""

    x: np.ndarray | None = None
    value: float = math.inf
    status: str = "stopped"
    searched: bool = False
    """Whether the whole master was solved to the gap asked for."""
    unproven: bool = False
    """Whether the solver calls it optimal, and gives no bound to show it."""
    step: str = ""
    """The name of the step that found it."""


@dataclass(frozen=True)
class View:
    """The master as it stands, with identical units merged."""

    problem: TwoStageProblem
    unmerged: Program
    aggregation: Aggregation
    exact: Program | None = None
    """Set if rows with huge big-Ms had to be loosened. It has those rows, and the same columns."""

    @property
    def program(self) -> Program:
        return self.aggregation.program

    @cached_property
    def integral(self) -> np.ndarray:
        """Marks the columns that are whole in every schedule."""
        rest = np.ones(len(self.unmerged.columns) - len(self.problem.x), dtype=bool)
        return self.aggregation.sums @ np.r_[~self.problem.is_whole, rest] == 0

    @cached_property
    def jobs(self) -> list[np.ndarray]:
        """`outage_starts`, but for twin jobs: merged, these choose more than one start."""
        merged, sizes = self.aggregation.sums.tocsc().indices, row_sizes(self.aggregation.sums)
        jobs = (merged[starts] for starts in self.problem.outage_starts)
        return [starts for starts in jobs if (sizes[starts] == 1).all()]

    def unmerged_columns(self, starts: np.ndarray) -> np.ndarray:
        """Where the starts of `jobs` lie in a schedule."""
        sums = self.aggregation.sums
        return sums.indices[sums.indptr[starts]]

    def schedule_of(self, values: np.ndarray) -> np.ndarray:
        """Merged units share their count evenly."""
        return self.aggregation.spread(values)[: len(self.problem.x)]


class Workspace:
    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        record: Record,
        assessor: Assessor,
        restricted: RestrictedMaster,
    ) -> None:
        self.problem, self.settings = problem, settings
        self.record, self.assessor = record, assessor
        uncertainty, self.restricted = problem.uncertainty, restricted
        self.cuts, self.merging = CutPool(), True
        self.big_m, record.ceiling = BigM.of(problem, record.model), math.inf
        self._dispatch_bounds = problem.y
        self.start_bounds = StartBounds(len(problem.x))
        integers = int(problem.x.integer.sum())
        self.large = integers > tuning.FEW_INTEGERS or len(problem.y) > tuning.SMALL_DISPATCH
        """This and the next three say what kind of problem it is. They never change."""
        self.by_heuristics = self.large and settings.solver_name == "highs"
        self.by_windows = (
            self.by_heuristics and uncertainty.snapshots > 1.5 * tuning.WINDOW_SNAPSHOTS[0]
        )
        self.ranges_are_quick = bool(problem.outage_starts) and integers <= tuning.MANY_INTEGERS
        self.relaxed: np.ndarray | None = None
        """The schedule of the latest relaxed master."""
        self.last = Proposal()
        """The latest proposal that had a schedule."""
        self.underrating = 0.0
        """By what share its worst scenario was dearer than the master thought."""
        self.hurt = False
        """Whether some snapshot has grown dearer since the last solve."""

    @property
    def bound_suffices(self) -> bool:
        """Whether tightening the best schedule's proof should now close the gap."""
        record = self.record
        untried = record.promising not in record.tightened
        return untried and relative_gap(record.lower, record.expected_upper) < record.gap

    def is_open_beyond(self, gaps: float) -> bool:
        """Whether the bounds are more than so many times the gap asked for apart."""
        record = self.record
        return relative_gap(record.lower, record.expected_upper) > gaps * record.gap

    @property
    def sufficient_value(self) -> float:
        """A schedule this cheap should close the gap, proof included."""
        return highest_within(
            self.record.lower, (1 - 2 * tuning.CERTIFICATE_SHARE) * self.settings.gap
        )

    def share_of_gap(self, share: float) -> float:
        known = self.record.lower if math.isfinite(self.record.lower) else 0.0
        return share * self.settings.gap * max(abs(known), 1.0)

    def count(self, path: str) -> None:
        self.record.state.paths[path] += 1

    def view(self) -> View:
        program = self.cuts.over(self.restricted.column_keys()).added_to(self.restricted.program())
        if (big_m := self.big_m) is not None:
            exact = big_m.shrunk(program, self.restricted.columns_within(self._dispatch_bounds))
            program = loosened(
                exact, np.arange(len(exact.columns)) < len(self.problem.x), big_m.huge
            )
            if program is not exact:
                return View(self.problem, program, Aggregation.unchanged(program), exact)
        aggregation = aggregate(program) if self.merging else Aggregation.unchanged(program)
        if aggregation.program is not program:
            self.count("aggregated units")
        return View(self.problem, program, aggregation)

    def shrink_big_ms(self, clock: Clock) -> None:
        """Sets the views that follow to the present ceiling."""
        if (big_m := self.big_m) is None:
            return
        self.count("big-Ms shrunk")
        self._dispatch_bounds = big_m.dispatch_bounds(self.restricted.limits, clock)
        if big_m.ceiling > self.record.ceiling:  # What was learnt held below the old one only.
            self.drop_cuts()
            self.start_bounds = StartBounds(len(self.problem.x))
        self.record.ceiling = big_m.ceiling

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool = False) -> bool:
        """Adds what is needed to price `x` at its worst scenario. Returns whether it added any."""
        if self.last.x is not None and np.array_equal(x, self.last.x):
            self.underrating = relative_gap(self.last.value, worst.cost)
        share = 1e-9 if exactly else tuning.UNDERRATING_SHARE * self.settings.gap
        grew, solved = self.restricted.learn(x, worst, share * abs(worst.cost), clock)
        # Cuts on shrunk big-Ms may cut off what is dear.
        if solved is not None and self.big_m is None and np.array_equal(x, self.problem.rounded(x)):
            self.record.check_cuts(self.cuts.over(solved[1]), solved[0])
        return grew

    def priced_solver(self, view: View, clock: Clock) -> StartPricing:
        known = np.zeros(len(self.problem.x)) if self.relaxed is None else self.relaxed
        likely, loss = (
            view.aggregation.sums[:, : len(known)] @ known,
            tuning.PRICING_LOSS * self.settings.gap,
        )
        return StartPricing(view.program, view.jobs, likely, loss, clock)

    def relaxed_solver(self, view: View, clock: Clock) -> LinearSolver:
        return (
            self.priced_solver(view, clock)
            if self.by_windows
            else LinearSolver(view.program, clock, **MASTER_RELAXATION)
        )

    def relax(self, view: View, solver: LinearSolver) -> Solution:
        relaxed = solver.solve()
        if relaxed.values is not None:
            self.relaxed = view.schedule_of(relaxed.values)
            self.record.raise_lower(relaxed.bound)
        return relaxed

    def keep_cuts(self, view: View, cuts: Rows) -> None:
        if len(cuts.rhs):
            self.count("cuts")
            unmerged = Rows(cuts.matrix @ view.aggregation.sums, cuts.rhs)
            self.cuts.add(unmerged, self.restricted.column_keys())

    def drop_cuts(self) -> None:
        self.cuts = CutPool()

    def cut(self, view: View, solver: LinearSolver) -> Solution:
        """Adds rounds of cuts to `solver` and to the master, and returns the last relaxation."""

        def enough(solution: Solution) -> bool:
            sufficient = self.record.sufficient_bound
            self.record.raise_lower(solution.bound)
            return solution.bound >= sufficient

        least_gain = self.share_of_gap(tuning.CUT_GAIN)
        relaxed, cuts = cut_off_fractions(view.program, view.integral, solver, least_gain, enough)
        if relaxed.values is not None:
            self.relaxed = view.schedule_of(relaxed.values)
            self.keep_cuts(view, cuts)
        return relaxed

    def add_cuts(self, request: MasterTarget) -> np.ndarray | None:
        """Returns the relaxed solution that results, in the unmerged columns."""
        view = self.view()
        relaxed = self.cut(view, self.relaxed_solver(view, request.clock))
        return None if relaxed.values is None else view.aggregation.spread(relaxed.values)

    def start(self, view: View, clock: Clock) -> np.ndarray | None:
        """The best solution of `view` with a schedule that is known."""
        best = self.record.promising
        known = (best.x if best else None, self.last.x)
        schedules = {x.tobytes(): x for x in known if x is not None}
        starts = (self.restricted.completed(view.unmerged, x, clock) for x in schedules.values())
        start = min((s for s in starts if s is not None), key=view.unmerged.value, default=None)
        return None if start is None else view.aggregation.sums @ start

    def goal(self, view: View, request: MasterTarget) -> Goal:
        """As a stopping rule, the floor saves the same work as a row, and spoils no bound."""
        record, start = self.record, self.start(view, request.clock)
        return Goal(request.gap, request.floor, record.sufficient_bound, start, record.raise_lower)

    def proposal(self, view: View, values: np.ndarray | None, clock: Clock) -> Proposal | None:
        """Shares the counts out among the merged units. Merging ends if that proves costly."""
        if values is not None and view.program is not view.unmerged:
            gap, splitting = self.settings.gap, view.aggregation.splitting(view.unmerged, values)
            split = solve_with_highs(
                splitting, Goal(gap / 50), clock.grace(tuning.DISAGGREGATION_SECONDS), QUICK
            )
            loss, values = relative_gap(view.program.value(values), split.value), split.values
            self.merging = loss <= tuning.AGGREGATION_LOSS * gap
        if values is None:
            return None
        x = values[: len(self.problem.x)]
        is_loose = self.problem.is_whole & ~self.problem.x.integer & (np.abs(x - x.round()) >= 1e-5)
        x = np.where(is_loose, x, self.problem.rounded(x))
        return Proposal(x, view.unmerged.value(values))

    def searched(self, view: View, solution: Solution, request: MasterTarget) -> Proposal:
        """The proposal of a search over the whole master."""
        self.record.raise_lower(solution.bound)
        if solution.values is None:
            return Proposal(status=solution.status, searched=True)
        proposal = self.proposal(view, solution.values, request.clock)
        if proposal is None:
            return Proposal()
        if relative_gap(solution.value, proposal.value) > 1e-9 and request.gap == 0:
            self.merging = False
            return proposal
        return replace(proposal, status=solution.status, searched=True, unproven=solution.unproven)
