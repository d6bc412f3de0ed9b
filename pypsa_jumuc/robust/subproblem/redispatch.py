"""The dispatch of a finished plan, with every column and price of the model as it was built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust import self_check
from pypsa_jumuc.robust.reformulations.reduction import Reduction
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, DispatchModel, Recourse


@dataclass(frozen=True)
class Redispatched:
    cost: float
    y: np.ndarray
    prices: np.ndarray
    """By row."""


class Redispatch:
    """Solves the reduced problem, and checks the result against the original one."""

    def __init__(self, reduction: Reduction, x: np.ndarray, warm: DispatchModel) -> None:
        """`warm` saves a cold solve, unless the run took the plain path and so has other rows."""
        self._reduction, self._x, problem = reduction, x, reduction.problem.untightened()
        self._reduced = Recourse(problem, x, Clock(), warm if warm.serves(problem) else None)

    @cached_property
    def _original(self) -> Recourse:
        return Recourse(self._reduction.original.untightened(), self._x, Clock())

    def __call__(self, scenario: np.ndarray) -> Redispatched:
        reduction, found = self._reduction, self._reduced.exact_dispatch(scenario)
        if found.feasible:
            y = reduction.original_values(self._x, found.y, scenario)
            try:
                self_check.check_dispatch(reduction.original, self._x, y, scenario, found.cost)
            except self_check.Contradiction as finding:
                self_check.raise_alarm(f"{finding} The model itself is dispatched instead.")
            else:
                prices = found.rows, found.prices, found.limits, found.limit_prices
                return Redispatched(found.cost, y, reduction.original_prices(*prices))
        return self._in_full(self._original.exact_dispatch(scenario))

    def _in_full(self, found: Dispatch) -> Redispatched:
        if not found.feasible:
            raise SolverFailure("The schedule cannot be dispatched within the solver's tolerances.")
        prices = np.zeros(len(self._reduction.original.lower))
        prices[found.rows] = found.prices
        return Redispatched(found.cost, found.y, prices)
