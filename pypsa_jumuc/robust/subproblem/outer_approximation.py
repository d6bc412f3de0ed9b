"""The paper's Algorithm 1, as a linopy model. It ends at a local maximum, which proves nothing."""

from __future__ import annotations

import linopy
import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.problem import Columns, TwoStageProblem, relative_gap
from pypsa_jumuc.robust.solving import linopy_bridge
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.solvers import quiet_linopy
from pypsa_jumuc.robust.subproblem.duality import dual_of
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

_MAX_STEPS = 30


class OuterApproximation:
    """Alternates the dispatch of one scenario with a linearisation of the bilinear dual."""

    def __init__(
        self, problem: TwoStageProblem, x: np.ndarray, clock: Clock, tolerance: float
    ) -> None:
        self.x = x
        with clock.phase("search"):
            self._recourse = Recourse(problem, x, clock)
            self.worst = self._recourse.dispatch(np.zeros(problem.uncertainty.size))
            if problem.uncertainty.can_move.any():
                self._iterate(tolerance, clock)
        self.upper = self.worst.cost

    def _iterate(self, tolerance: float, clock: Clock) -> None:
        stage = self._recourse.problem
        uncertainty, dual = stage.uncertainty, dual_of(stage)
        m = linopy.Model()
        blocks = {
            "price": Columns.continuous(dual.value, lower=dual.lower),
            "scenario": Columns.continuous(stage.xi_cost, 0.0, uncertainty.can_move),
            "beta": Columns.continuous(np.ones(1)),
        }
        labels = {name: linopy_bridge.add_columns(m, name, block) for name, block in blocks.items()}
        everything = np.concatenate(list(labels.values()))
        transposed, cost = sparse.csr_array(dual.y_part.T), stage.y.cost
        linopy_bridge.add_rows(m, "dual-feasibility", transposed, labels["price"], cost, cost)
        table, limit = uncertainty.inequalities()
        linopy_bridge.add_rows(m, "budget", table, labels["scenario"], limit - np.inf, limit)
        linopy_bridge.set_objective(m, Columns.join(*blocks.values()).cost, everything, "max")

        here: Dispatch = self.worst
        for step in range(_MAX_STEPS):
            if not here.feasible:
                return
            # beta <= the bilinear term -price @ xi_part @ scenario, linearised at `here`.
            slope = here.gradient - stage.xi_cost
            cut = sparse.csr_array(np.r_[dual.xi_part @ here.scenario, -slope, 1.0][None])
            bound = np.array([-slope @ here.scenario])
            linopy_bridge.add_rows(m, f"cut-{step}", cut, everything, bound - np.inf, bound)
            clock.check()
            with quiet_linopy():
                _, condition = m.solve(
                    "highs", io_api="direct", output_flag=False, time_limit=clock.remaining
                )
            clock.check()
            if condition != "optimal":
                return
            estimate = stage.offset + m.objective.value
            if relative_gap(here.cost, estimate) < tolerance and step > 0:
                return
            here = self._recourse.dispatch(
                uncertainty.clipped(linopy_bridge.solution_of(m, labels["scenario"]))
            )
            self.worst = max(self.worst, here, key=lambda dispatch: dispatch.cost)
