"""The master problem, advanced by the cheapest step that still makes progress."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_jumuc.robust.master import neighbourhoods
from pypsa_jumuc.robust.master.branching import solve_by_ranges
from pypsa_jumuc.robust.master.master import PlainMaster, Proposal
from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.problem import Program, TwoStageProblem, relative_gap, row_sizes
from pypsa_jumuc.robust.reformulations.cuts import Rows, cut_off_fractions
from pypsa_jumuc.robust.reformulations.folding import Folded, fold
from pypsa_jumuc.robust.settings import Settings
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import (
    Goal,
    IntegerSolve,
    LinearSolver,
    Solution,
    solve_with_highs,
)
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

# With fewer integer columns than this, branch and bound is as quick as any shortcut.
_SMALL = 200
_RELAXED_ROUNDS = 4
_UNDERRATED = 0.01
_BADLY_UNDERRATED = 0.05
_REPAIRS = 12
_POLISH_WIDTHS = (24, 60)
# Shares of the gap: that the windows of one pass may leave, that merging may cost, and that a
# round of cuts must gain.
_WINDOW_SLACK = 0.1
_MERGING_LOSS = 0.25
_STALLED = 0.1


class FastMaster(PlainMaster):
    """Lazy rows, scenarios by block, identical units merged, rounding cuts and warm starts.

    On a long horizon, the first schedule is a rounding of the relaxed master. It is repaired
    where new scenarios hurt it, then polished window by window while the other core works on
    the bound. Branch and bound over the whole horizon comes last, if the gap is still open.
    """

    def __init__(self, problem: TwoStageProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.relaxation = Relaxation(problem, problem.uncertainty.highest, complete=False)
        self._large = problem.x.integer.sum() > _SMALL
        long = problem.uncertainty.hours > 1.5 * neighbourhoods.WINDOW_HOURS
        self._shortcuts = self._large and settings.solver_name == "highs"
        self._by_windows = self._shortcuts and long
        self._merge = True
        self._last: np.ndarray | None = None
        self._last_value, self._underrating = math.inf, 0.0
        self._repairs_left = _REPAIRS
        self._polish_widths = list(_POLISH_WIDTHS)
        self._root: IntegerSolve | None = None
        self._relaxed: np.ndarray | None = None
        """The schedule of the latest relaxed master."""
        self._bound = -math.inf

    def solve(self, goal: Goal, floor: float, proven: float, clock: Clock) -> Proposal:
        self._bound = proven
        first, grown = self._relaxed is None, self.relaxation.grown.copy()
        if self._large and first:
            self._learn_from_relaxed_schedules(goal, clock)
        self.relaxation.grown[:] = False
        proposal = None
        hurt = grown.any() and self._repairs_left > 0
        self._repairs_left -= int(hurt)
        # A long search is wasted on a master that still lacks the scenarios that matter.
        exploring = hurt and not self._by_windows and self._underrating > _UNDERRATED
        if self._shortcuts and (first or exploring):
            proposal = self._round(goal, clock)
        elif self._by_windows and self._last is not None:
            proposal = self._repair(grown, goal, clock) if hurt else None
            proposal = proposal or self._polish(goal, clock)
        if proposal is None:
            proposal = self._search(goal, floor, clock)
        if proposal.x is not None:
            self._last, self._last_value, self._underrating = proposal.x, proposal.value, 0.0
        bound = max(proposal.bound, self._bound)
        solved = proposal.searched or relative_gap(bound, proposal.value) <= goal.gap
        return replace(proposal, bound=bound, searched=solved)

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool = False) -> bool:
        if self._last is not None and np.array_equal(x, self._last):
            self._underrating = relative_gap(self._last_value, worst.cost)
        return super().learn(x, worst, clock, exactly)

    def close(self) -> None:
        if self._root is not None:
            self._root.cancel()

    def _programs(self, with_cuts: bool = True) -> tuple[Program, Folded]:
        program = self.relaxation.program(with_cuts)
        return program, fold(program) if self._merge else Folded.unchanged(program)

    def _whole(self, folded: Folded) -> np.ndarray:
        return folded.sums @ (np.arange(folded.sums.shape[1]) >= len(self.problem.x)) == 0

    def _starts(self, folded: Folded) -> list[np.ndarray]:
        # Merged twin jobs would break the rule that exactly one start is chosen.
        merged, sizes = folded.sums.tocsc().indices, row_sizes(folded.sums)
        jobs = (merged[starts] for starts in self.problem.outage_starts)
        return [starts for starts in jobs if (sizes[starts] == 1).all()]

    def _learn_from_relaxed_schedules(self, goal: Goal, clock: Clock) -> None:
        """Fractional schedules cost one linear program, and meet most of the same bad scenarios."""
        for attempt in range(2 if self._by_windows else _RELAXED_ROUNDS):
            _, folded = self._programs()
            relaxed = self._relax(self._relaxed_solver(folded, clock), folded, goal)
            if relaxed.values is None:
                return
            x = folded.spread(relaxed.values)[: len(self.problem.x)]
            if attempt:
                probe = Certificate(self.problem, x, clock.unmetered())
                probe.first_bound(self.settings.gap)
                worst = probe.worst
            else:
                worst = Recourse(self.problem, x, clock).dispatch(self.problem.uncertainty.highest)
            if worst.feasible:
                self.learn(x, worst, clock)
            else:
                self.relaxation.hold_rows_broken_by(folded.spread(relaxed.values))
            if attempt and relative_gap(relaxed.value, worst.cost) < _BADLY_UNDERRATED:
                return

    def _relaxed_solver(self, folded: Folded, clock: Clock) -> LinearSolver:
        return LinearSolver(folded.program, clock)

    def _relax(self, solver: LinearSolver, folded: Folded, goal: Goal) -> Solution:
        relaxed = solver.solve()
        if relaxed.values is not None:
            self._relaxed = folded.spread(relaxed.values)[: len(self.problem.x)]
            self._raise_bound(relaxed.bound, goal)
        return relaxed

    def _raise_bound(self, bound: float, goal: Goal) -> bool:
        """Returns whether it is high enough."""
        self._bound = max(self._bound, bound)
        if goal.report is not None:
            goal.report(bound)
        return bound >= goal.good_bound

    def _share_of_gap(self, share: float) -> float:
        return share * self.settings.gap * max(abs(self._bound), 1.0)

    def _add_cuts(self, goal: Goal, clock: Clock) -> np.ndarray | None:
        """Returns the relaxed solution that results, in the unmerged columns."""
        _, folded = self._programs()
        relaxed, cuts = cut_off_fractions(
            folded.program,
            self._whole(folded),
            LinearSolver(folded.program, clock),
            self._share_of_gap(_STALLED),
            lambda solution: self._raise_bound(solution.bound, goal),
        )
        if relaxed.values is None:
            return None
        self.relaxation.keep_cuts(Rows(cuts.matrix @ folded.sums, cuts.rhs))
        return folded.spread(relaxed.values)

    def _round(self, goal: Goal, clock: Clock) -> Proposal | None:
        relaxed = self._add_cuts(goal, clock)
        if relaxed is None:
            return None
        program, folded = self._programs()
        start = self._best_start(program, folded, goal, clock)
        values = neighbourhoods.near_relaxation(folded.program, folded.sums @ relaxed, start, clock)
        return self._split(program, folded, Solution("stopped", values), clock)

    def _repair(self, hurt: np.ndarray, goal: Goal, clock: Clock) -> Proposal | None:
        """None if it gains too little to be worth a new search for scenarios."""
        windows, least_gain = neighbourhoods.windows_over(hurt), self._share_of_gap(_WINDOW_SLACK)
        return self._by_window(neighbourhoods.topped_up, windows, goal, clock, least_gain)

    def _polish(self, goal: Goal, clock: Clock) -> Proposal | None:
        """None once windows have nothing more to offer."""
        if self._root is not None:
            self._bound = max(self._bound, self._root.first_bound_above(goal.good_bound, clock))
            self._root = None
        if self._bound >= goal.good_bound:
            return Proposal("stopped", None, math.inf, self._bound)
        if not self._polish_widths:
            return None
        first = len(self._polish_widths) == len(_POLISH_WIDTHS)
        windows = neighbourhoods.windows_over(
            np.ones(self.problem.uncertainty.hours), self._polish_widths.pop(0)
        )
        if first and self._repairs_left < _REPAIRS:
            self._add_cuts(goal, clock)
        if first:
            _, folded = self._programs()
            self._root = IntegerSolve(folded.program, Goal(), clock, neighbourhoods.BOUND_ONLY)
        improve = functools.partial(neighbourhoods.improved, cores=1 if first else 2)
        return self._by_window(improve, windows, goal, clock)

    def _by_window(
        self,
        improve: Callable[..., np.ndarray],
        windows: list[range],
        goal: Goal,
        clock: Clock,
        least_gain: float = -math.inf,
    ) -> Proposal | None:
        program, folded = self._programs()
        start = self._best_start(program, folded, goal, clock)
        if start is None:
            return None
        slack = _WINDOW_SLACK * self.settings.gap * abs(folded.program.value(start)) / len(windows)
        values = improve(folded.program, start, windows, slack, clock)
        if folded.program.value(start) - folded.program.value(values) < least_gain:
            return None
        return self._split(program, folded, Solution("stopped", values), clock)

    def _search(self, goal: Goal, floor: float, clock: Clock) -> Proposal:
        if self._large:
            self._add_cuts(goal, clock)
        program, folded = self._programs()
        # As a stopping rule, the floor saves the same work as a row and spoils no bound.
        goal = replace(goal, start=self._best_start(program, folded, goal, clock), good_value=floor)
        tuning = neighbourhoods.FROM_A_START if self._shortcuts and goal.start is not None else {}
        if self._by_windows and (jobs := self._starts(folded)):
            options = {"threads": 1, **tuning, **self.settings.solver_options}
            solution = solve_by_ranges(folded.program, jobs[0], goal, clock, options)
        else:
            solution = self._branch(folded.program, goal, clock, **tuning)
        if solution.values is None:
            return Proposal(solution.status, None, math.inf, solution.bound)
        proposal = self._split(program, folded, solution, clock)
        if proposal is None:
            return Proposal("stopped", None, math.inf, solution.bound, searched=False)
        if relative_gap(solution.value, proposal.value) > 1e-9 and goal.gap == 0:
            self._merge = False
            return replace(proposal, status="stopped")
        return replace(proposal, searched=True)

    def _best_start(
        self, program: Program, folded: Folded, goal: Goal, clock: Clock
    ) -> np.ndarray | None:
        schedules = {x.tobytes(): x for x in (goal.start, self._last) if x is not None}
        starts = [self.relaxation.completed(program, x, clock) for x in schedules.values()]
        best = min(
            (start for start in starts if start is not None), key=program.value, default=None
        )
        return None if best is None else folded.sums @ best

    def _split(
        self, program: Program, folded: Folded, solution: Solution, clock: Clock
    ) -> Proposal | None:
        """Shares the counts out among the merged units. Merging ends if that proves costly."""
        values, gap = solution.values, self.settings.gap
        if values is not None and folded.program is not program:
            merged_value = folded.program.value(values)
            splitting = folded.splitting(program, values)
            split = solve_with_highs(
                splitting, Goal(gap / 50), clock.grace(5.0), neighbourhoods.QUICK
            )
            values = split.values
            self._merge = relative_gap(merged_value, split.value) <= _MERGING_LOSS * gap
        if values is None:
            return None
        x = self._schedule(values)
        return Proposal(solution.status, x, program.value(values), solution.bound, searched=False)
