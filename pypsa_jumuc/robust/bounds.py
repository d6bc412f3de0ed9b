"""The proven bounds of a run, the log of their progress, and the ways in which a run ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.mip.program import highest_within, relative_gap
from pypsa_jumuc.robust import self_check
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.robust.subproblem.recourse import Unbounded

NO_OPTIMUM = {
    "infeasible": (
        "None can be dispatched in every scenario. Shedding and spill cannot relax p_set, "
        "energy limits, storage levels, initial outputs or your own constraints: check those."
    ),
    "unbounded": "The cost has no lower limit. Look for a negative price on unlimited capacity.",
}


@dataclass(frozen=True)
class Ending:
    condition: str
    reason: str = ""
    """Why the gap is not closed, in words."""
    is_contradicted: bool = False
    """Whether the self-check found two results that cannot both be true."""

    @staticmethod
    def without_optimum(condition: str) -> Ending:
        return Ending(condition, NO_OPTIMUM[condition])

    @staticmethod
    def after_iterations(most: int) -> Ending:
        return Ending("suboptimal", f"It used all of max_iterations={most}.")


class Bounds:
    """Every algorithm reports its bounds here, and only this class says whether a run is optimal.

    The bounds live in `state`, where the progress line reads them.
    """

    def __init__(self, gap: float, certify: bool, state: RunState) -> None:
        self.gap, self.certify, self.state = gap, certify, state
        self.ceiling = math.inf
        """A lower bound counts only up to here, as shrunk big-Ms may hide what is dearer."""
        self.calendar_lower = -math.inf
        """For the plans that have the best one's calendar, if more is known of those."""
        self.log: list[dict[str, Any]] = []

    @property
    def lower(self) -> float:
        return self.state.lower

    @property
    def upper(self) -> float:
        return self.state.upper

    @property
    def reported_lower(self) -> float:
        """`check` lets the two bounds cross only by the solvers' tolerances, which this hides."""
        return min(self.lower, self.upper)

    @property
    def closed(self) -> bool:
        crossed = self_check.lies_above(self.lower, self.upper)
        return not crossed and relative_gap(self.lower, self.upper) <= self.gap

    def lower_that_closes(self, upper: float) -> float:
        return upper - 0.999 * self.gap * max(abs(upper), 1.0)

    @property
    def upper_that_closes(self) -> float:
        return highest_within(self.lower, 0.9999 * self.gap)

    def raise_lower(self, bound: float) -> None:
        """Solvers call this from their own threads."""
        if math.isfinite(bound):
            self.state.lower = max(self.state.lower, min(bound, self.ceiling))

    def check(self) -> None:
        """Raises a `Contradiction` if the bounds cross."""
        if self_check.lies_above(lower := max(self.lower, self.calendar_lower), self.upper):
            raise self_check.Contradiction(
                f"the lower bound {lower:,.2f} lies above the cost {self.upper:,.2f}."
            )

    def note(
        self, step: str, clock: Clock, master_value: float, worst: float, master_gap: float
    ) -> None:
        self.log.append(
            {
                "iteration": len(self.log) + 1,
                "lower_bound": self.reported_lower,
                "upper_bound": self.upper,
                "master_value": master_value,
                "worst_case_cost": worst,
                "master_gap": master_gap,
                "step": step,
                "seconds": clock.elapsed,
            }
        )

    def ending_of(
        self, search: Callable[[], Ending], clock: Clock, has_plan: Callable[[], object]
    ) -> Ending:
        """Runs a search, and turns whatever breaks it off into an ending."""
        try:
            return search()
        except OutOfTime:
            if clock.interrupt.is_set():
                return Ending("user_interrupt", "The run was interrupted.")
            return Ending("time_limit", "The time limit was reached.")
        except Unbounded:
            return Ending.without_optimum("unbounded")
        except SolverFailure as failure:
            return Ending("suboptimal" if has_plan() else "internal_solver_error", str(failure))

    def verdict(self, work: Callable[[], Ending], sequel: str = "") -> Ending:
        """The ending of `work`, unless the bounds close the gap or the self-check objects.

        After a contradiction, the lower bound is dropped, and a warning says so with `sequel`.
        """
        try:
            ending = work()
            self.check()
        except self_check.Contradiction as finding:
            self_check.raise_alarm(f"{finding} The lower bound is dropped.{sequel}")
            self.state.paths["self-check alarm"] += 1
            self.state.lower = self.calendar_lower = -math.inf
            for step in self.log:
                step["lower_bound"] = -math.inf
            return Ending("suboptimal", f"The self-check found that {finding}", True)
        return Ending("optimal" if self.certify else "uncertified") if self.closed else ending

    def figures(self, ending: Ending, worst_case_cost: float) -> dict[str, object]:
        """What a stored result says of its run, once it has had its `verdict`."""
        lower, upper = self.reported_lower, self.upper
        return {
            "condition": ending.condition,
            "reason": ending.reason,
            "summary": {
                "lower_bound": lower,
                "upper_bound": upper,
                "worst_case_cost": worst_case_cost,
                "gap": relative_gap(lower, upper),
                "certified": self.certify and math.isfinite(upper),
                "iterations": len(self.log),
                "calendar_lower_bound": min(max(lower, self.calendar_lower), upper),
            },
            "iterations": self.log,
            "paths": dict(self.state.paths),
            "efforts": [{"name": name} | asdict(e) for name, e in self.state.statistics.items()],
        }
