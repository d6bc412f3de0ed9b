"""One linear program of the whole horizon, which shares out what spans it: water, CO2 and fuel.

It has one scenario, merged snapshots, fractional units and no contingencies. So it bounds nothing,
and only says where the pieces should meet, at which prices, and when the outages are cheap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver, Solution
from pypsa_jumuc.mip.linear_model import ABSENT, values_at
from pypsa_jumuc.mip.program import Columns, Program, selection
from pypsa_jumuc.model.build import build_without_calendar
from pypsa_jumuc.model.compact import uncertainty_set
from pypsa_jumuc.model.pypsa_rows.energy import terms_of
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.scheduling.program import Choice
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import energy_limits, without_energy_limits
from pypsa_jumuc.study.memory import size_per_snapshot, size_to_plan
from pypsa_jumuc.study.merging import Blocks
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class Allocation:
    """Tables of storage are by component, and then by (snapshot, asset)."""

    levels: dict[str, np.ndarray]
    """At the end of each snapshot. They are true only before an edge."""
    water_values: dict[str, np.ndarray]
    """What a further stored MWh would save."""
    used: np.ndarray
    """Of each limit on energy, by (limit, snapshot)."""
    limit_prices: np.ndarray
    """What each unit of a limit's sum should cost."""


class CoarseProgram:
    def __init__(
        self, study: Study, edges: Sequence[int], size: int, scenario: np.ndarray | None = None
    ) -> None:
        """`size` counts buses and assets times snapshots. Unset, `scenario` is the highest load."""
        count = len(study.snapshots)
        if count * size_to_plan(study) > size:
            count = max(min(size // size_per_snapshot(study), count - 1), 1)
        options = replace(study.options, extra_functionality=None, accelerate=True)
        whole = replace(without_energy_limits(replace(study, options=options)), contingencies=[])
        blocks = self._blocks = Blocks(
            replace(whole, shares=tuple(energy_limits(study))), edges, count
        )
        self._study = blocks.merged()
        built = build_without_calendar(self._study)
        m = self._model = built.model
        self._program, self._out = m.program().relaxed(), m.labels(OUT, keys(study.jobs))
        self._set, self._errors = uncertainty_set(study.network, study.forecasts), built.layout.xi
        self._widths = np.abs(self._set.net_load).reshape(len(study.snapshots), -1)
        self._is_given = scenario is not None
        labels, shares = self._merged(self._set.highest if scenario is None else scenario)
        self._program.columns.lower[labels] = self._program.columns.upper[labels] = shares
        load = study.loads.value.abs().to_numpy().sum()
        self._error_share = (self._widths.ravel() @ self._set.highest) / max(load, 1e-9)

    def value(self, out: np.ndarray, clock: Clock) -> float:
        """Outages are by (job, snapshot), and may be fractions."""
        return self._solved(out, clock).value

    def allocation(self, out: np.ndarray, clock: Clock) -> Allocation | None:
        """None if there is no dispatch. It changes the program, so ask for it last."""
        study, blocks, m = self._study, self._blocks, self._model
        if (priced := self._climbed(self._solved(out, clock), clock)).values is None:
            return None
        values = self._with_a_margin(clock).values if study.shares and self._error_share else None
        values = priced.values if values is None else values
        levels, water_values = {}, {}
        for component, (level, _, _) in LEVELS.items():
            names = Assets(study, component).names
            found = values_at(values, m.labels(f"{component}-{level}", names))
            levels[component] = found[np.searchsorted(blocks.last, np.arange(len(blocks.block)))]
            rows = m.rows(f"{component}-energy_balance", names)
            water_values[component] = values_at(priced.duals, rows)[blocks.block]
        used = np.zeros((len(study.shares), len(blocks.last)))
        for row, limit in zip(used, study.shares, strict=True):
            for rates, labels in terms_of(m, limit):
                row += (rates * values_at(values, labels[0])).sum(axis=1)
        prices = np.array([-priced.duals[m.all_rows(limit.name)].sum() for limit in study.shares])
        return Allocation(levels, water_values, used @ blocks.means, prices)

    def with_calendar(self, choice: Choice, period: np.ndarray) -> Program:
        """Its first columns are those of `choice`. `period` is that of each snapshot."""
        rules, program, out = choice.program, self._program, self._out.T.ravel()
        covers = self._blocks.means @ selection(period, period[-1] + 1)
        by_block = sparse.kron(sparse.eye_array(len(self._study.jobs)), covers, "csr")
        own = np.setdiff1d(np.arange(len(program.columns)), out)
        on_rules = program.matrix[:, out] @ by_block @ choice.to_out
        return Program(
            Columns.join(rules.columns, program.columns.take(own)),
            sparse.block_array(
                [[rules.matrix, None], [on_rules, program.matrix[:, own]]], format="csr"
            ),
            np.r_[rules.lower, program.lower],
            np.r_[rules.upper, program.upper],
        )

    @cached_property
    def _solver(self) -> LinearSolver:
        return LinearSolver(self._program, Clock())

    def _solved(self, out: np.ndarray, clock: Clock) -> Solution:
        merged = (self._blocks.means @ out.T.astype(float)).clip(0, 1).ravel()
        self._solver.set_column_bounds(self._out.ravel(), merged, merged)
        return self._solver.solve(clock)

    def _merged(self, scenario: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns of the errors, and their values."""
        means, there = self._blocks.means, self._errors != ABSENT
        used = means @ (self._widths * scenario.reshape(self._widths.shape))
        return self._errors[there], (used / np.maximum(means @ self._widths, 1e-12)).ravel()[there]

    def _climbed(self, solution: Solution, clock: Clock) -> Solution:
        """One step of outer approximation. The highest load may lie where it costs little."""
        if solution.values is None or self._is_given or not self._set.can_move.any():
            return solution
        room = self._blocks.means @ self._widths
        per_mw = values_at(solution.reduced_costs, self._errors).reshape(room.shape) / room.clip(
            1e-9
        )
        labels, shares = self._merged(
            self._set.maximiser((per_mw[self._blocks.block] * self._widths).ravel())
        )
        self._solver.set_column_bounds(labels, shares, shares)
        return self._afresh(clock)

    def _with_a_margin(self, clock: Clock) -> Solution:
        """Keeps back as much of each limit as the errors are of the load.

        A piece that had just enough for one scenario would have to shed load in another.
        """
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for limit in (limit for limit in self._study.shares if limit.sense != "=="):
            row, margin = self._model.all_rows(limit.name), self._error_share * abs(limit.constant)
            lower[row], upper[row] = lower[row] + margin, upper[row] - margin
        self._solver.set_row_bounds(lower, upper)
        return self._afresh(clock)

    def _afresh(self, clock: Clock) -> Solution:
        """A basis would keep HiGHS from its presolve, which gains far more after a large change."""
        self._solver.forget_basis()
        return self._solver.solve(clock)
