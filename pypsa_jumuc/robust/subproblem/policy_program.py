"""The linear program that finds the best policy for some hours, given the policy of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.problem import Columns, Program, TwoStageProblem, row_sizes
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver
from pypsa_jumuc.robust.subproblem.policy import Policy, Shape, Signals
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE
from pypsa_jumuc.robust.uncertainty import SignedPart

# Among equally safe policies, prefer one that is cheap on the forecast. Otherwise the mild
# scenarios are dispatched at random, and each round of lazy rows only moves the violation.
_FORECAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class _Rows:
    """`on_free @ y + on_xi @ xi <= limit` in every scenario, or `==` where `equal`."""

    on_free: sparse.csr_array
    on_xi: sparse.csr_array
    limit: np.ndarray
    equal: np.ndarray
    hour: np.ndarray
    """Of a row that lies within one hour; -1 for the cost, the bounds and the others."""

    def take(self, keep: np.ndarray) -> _Rows:
        return _Rows(*(part[keep] for part in vars(self).values()))


@dataclass(frozen=True)
class Improvement:
    policy: Policy
    strained: sparse.csr_array
    """How the rows that hold the policy back vary with the scenario, the dearest first."""
    congested_hours: np.ndarray
    """The hours that hold such a row of their own."""


class PolicyProgram:
    """Columns: the base dispatch, the shape's parameters, the bound, and the budgets' duals."""

    def __init__(
        self, stage: TwoStageProblem, signals: Signals, policy: Policy, hours: range, shape: Shape
    ) -> None:
        self._stage, self._set = stage, stage.uncertainty
        y = stage.y
        self._free = (y.hour >= hours.start) & (y.hour < hours.stop) & (y.lower < y.upper)
        others = sparse.diags_array((~self._free).astype(float), format="csr")
        self._held = Policy(policy.base * ~self._free, others @ policy.response)
        self._column = np.cumsum(self._free)[shape.column] - 1
        used, self._signal = np.unique(shape.signal, return_inverse=True)
        self._signals, self._signal_hour = signals.matrix[used], signals.hour[used]
        self._rows, self._eager = self._collect_rows(hours)
        self._leading = self._free.sum() + len(self._column) + 1

    def _collect_rows(self, hours: range) -> tuple[_Rows, np.ndarray]:
        """The cost, the bounds and the rows near `hours`; and which of them to start with."""
        stage, free = self._stage, self._free
        near = np.flatnonzero((stage.span[0] < hours.stop) & (stage.span[1] >= hours.start))
        moving = np.flatnonzero(free)[np.unique(self._column)]
        bounds = sparse.eye_array(len(free), format="csr")[moving]
        cost = sparse.csr_array(stage.y.cost[None])
        on_y = sparse.vstack([cost, bounds, stage.on_y[near]], format="csr")
        no_errors = sparse.csr_array((len(moving), self._set.size))
        on_xi = sparse.vstack([sparse.csr_array(stage.xi_cost[None]), no_errors, stage.on_xi[near]])
        on_xi = sparse.csr_array((on_xi + on_y @ self._held.response) * self._set.can_move)
        on_xi.data[np.abs(on_xi.data) < 1e-9] = 0
        on_xi.eliminate_zeros()
        used = on_y @ self._held.base
        used[0] = 0
        lower = np.r_[-np.inf, stage.y.lower[moving], stage.lower[near]] - used
        upper = np.r_[0.0, stage.y.upper[moving], stage.upper[near]] - used
        equal = lower == upper
        seldom = stage.lazy | stage.couples_hours | (row_sizes(stage.on_xi) > 0)
        eager = equal | np.r_[np.ones(1 + len(moving), dtype=bool), ~seldom[near]]

        above, below = np.isfinite(upper), np.isfinite(lower) & ~equal
        on_free = on_y[:, free]
        hour = np.where(stage.couples_hours, -1, stage.span[0])
        hour = np.r_[np.full(1 + len(moving), -1), hour[near]]
        rows = _Rows(
            sparse.vstack([on_free[above], -on_free[below]], format="csr"),
            sparse.vstack([on_xi[above], -on_xi[below]], format="csr"),
            np.r_[upper[above], -lower[below]],
            np.r_[equal[above], equal[below]],
            np.r_[hour[above], hour[below]],
        )
        return rows, np.r_[eager[above], eager[below]]

    def solve(self, clock: Clock) -> Improvement | None:
        """None if no policy of this shape is feasible."""
        base = self._stage.y.take(self._free)
        columns = Columns.join(
            replace(base, cost=base.cost * _FORECAST_WEIGHT),
            Columns.continuous(np.r_[np.zeros(len(self._column)), 1.0]),
        )
        nothing = np.empty(0)
        empty = Program(columns, sparse.csr_array((0, len(columns))), nothing, nothing)
        solver = LinearSolver(empty, clock)
        rows, missing = self._rows, self._eager
        place = np.full(len(missing), -1)
        height, width = 0, len(columns)
        while missing.any():
            matrix, lower, upper = self._counterpart(rows.take(missing), width, height == 0)
            solver.add_columns(Columns.continuous(np.zeros(matrix.shape[1] - width), lower=0.0))
            solver.add_rows(matrix, lower, upper)
            place[missing] = height + np.arange(missing.sum())
            height, width = height + matrix.shape[0], matrix.shape[1]
            solution = solver.solve()
            if solution.values is None:
                if solution.status == "infeasible" or (place >= 0).all():
                    return None
                missing = place < 0
                continue
            values = solution.values[: len(base)]
            response = self._response(solution.values[len(base) : self._leading - 1])
            gradient = rows.on_xi + rows.on_free @ response
            excess = rows.on_free @ values + self._set.support(gradient) - rows.limit
            missing = (place < 0) & (excess > TOLERANCE)

        strain = np.where(place > 0, np.abs(solution.duals[place]), 0.0)
        strain *= ~self._eager | (row_sizes(rows.on_free) > 1)
        strain *= self._set.support(gradient) + self._set.support(-gradient)
        order = np.argsort(-strain, kind="stable")[: np.count_nonzero(strain > 1e-2)]
        embed = sparse.eye_array(len(self._free), format="csr")[:, self._free]
        policy = Policy(self._held.base + embed @ values, self._held.response + embed @ response)
        return Improvement(policy, gradient[order], rows.hour[order][rows.hour[order] >= 0])

    def _response(self, parameters: np.ndarray) -> sparse.csr_array:
        shape = (self._free.sum(), self._signals.shape[0])
        weights = sparse.csr_array((parameters, (self._column, self._signal)), shape=shape)
        weights.eliminate_zeros()
        return weights @ self._signals

    def _counterpart(
        self, rows: _Rows, width: int, first_is_cost: bool
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Linear rows that hold exactly when `rows` hold in every scenario.

        By duality, a row's maximum over one hour's errors is the least sum of a price on each
        asset and on each budget that covers the row's slope along every entry. The prices
        become new columns from `width` on.
        """
        uncertainty, count = self._set, len(rows.limit)
        row, entry, slopes, fixed_slope, constant = self._slopes(rows)
        priced = np.flatnonzero(~rows.equal[row])
        asset_key = row[priced] * (entry.max(initial=0) // 2 + 1) + entry[priced] // 2
        _, asset_first, asset = np.unique(asset_key, return_index=True, return_inverse=True)
        real = priced[entry[priced] < uncertainty.size]
        group = uncertainty.group[entry[real] % max(uncertainty.per_hour, 1) // 2]
        budget_id = uncertainty.hour[entry[real]] * uncertainty.budgets.shape[1] + group
        budget_key = row[real] * uncertainty.budgets.size + budget_id
        _, budget_first, budget = np.unique(budget_key, return_index=True, return_inverse=True)

        assets, budgets = width, width + len(asset_first)
        base = rows.on_free.tocoo()
        parts = [
            (base.row, base.col, base.data),
            (row[priced][asset_first], assets + asset[asset_first], 1.0),
            (
                row[real][budget_first],
                budgets + budget[budget_first],
                uncertainty.budgets.ravel()[budget_id[budget_first]],
            ),
            (count + slopes.row, base.shape[1] + slopes.col, slopes.data),
            (count + priced, assets + asset, -1.0),
            (count + real, budgets + budget, -1.0),
        ]
        end = budgets + len(budget_first)
        if isinstance(uncertainty, SignedPart):
            signed, price = _sign_prices(uncertainty, row[real], entry[real])
            inward = uncertainty.inward.ravel()[entry[real[signed]]]
            parts.append((count + real[signed], end + price, inward))
            end += price.max(initial=-1) + 1
        if first_is_cost:
            parts.append((np.array([0]), np.array([self._leading - 1]), -1.0))
        at_row, at_column, data = (
            np.concatenate(part)
            for part in zip(*(np.broadcast_arrays(*p) for p in parts), strict=True)
        )
        shape = (count + len(row), end)
        upper = np.r_[rows.limit - constant, -fixed_slope]
        lower = np.where(np.r_[rows.equal, rows.equal[row]], upper, -np.inf)
        return sparse.csr_array((data, (at_row, at_column)), shape=shape), lower, upper

    def _slopes(
        self, rows: _Rows
    ) -> tuple[np.ndarray, np.ndarray, sparse.coo_array, np.ndarray, np.ndarray]:
        """Each (row, scenario entry) whose slope matters, as parameters plus a fixed part.

        Where a row feels an hour through one signal alone, the signal's two extremes stand in for
        that hour's entries, as the two sides of an extra asset. The last array is each row's
        maximum over the hours that no parameter affects.
        """
        uncertainty, signals = self._set, self._signals
        count, hours = signals.shape[0], uncertainty.hours
        extremes = np.column_stack([uncertainty.support(signals), -uncertainty.support(-signals)])
        stand_ins = sparse.csr_array(
            (extremes.ravel(), np.arange(2 * count), 2 * np.arange(count + 1)), (count, 2 * count)
        )
        extended = sparse.block_diag([signals, stand_ins], format="csr")

        uses, given = rows.on_free[:, self._column].tocoo(), rows.on_xi.tocoo()
        signal = self._signal[uses.col]
        terms, first, term = np.unique(
            uses.row.astype(np.int64) * hours + self._signal_hour[signal],
            return_index=True,
            return_inverse=True,
        )
        given_term = given.row.astype(np.int64) * hours + uncertainty.hour[given.col]
        mixed = np.bincount(term, signal != signal[first][term], len(terms)) > 0
        simple = ~mixed & ~np.isin(terms, given_term)
        along = extended[signal + count * simple[term]].tocoo()

        joined = np.isin(given_term, terms) | rows.equal[given.row]
        apart = sparse.csr_array((given.data * ~joined, (given.row, given.col)), given.shape)
        span = max(extended.shape[1], 1)
        all_rows = np.r_[uses.row[along.row], given.row[joined]].astype(np.int64)
        keys, key = np.unique(
            all_rows * span + np.r_[along.col, given.col[joined]], return_inverse=True
        )
        slopes = sparse.coo_array(
            (uses.data[along.row] * along.data, (key[: along.nnz], uses.col[along.row])),
            shape=(len(keys), len(self._column)),
        )
        fixed = np.bincount(key[along.nnz :], given.data[joined], len(keys))
        return keys // span, keys % span, slopes, fixed, uncertainty.support(apart)


def _sign_prices(
    part: SignedPart, row: np.ndarray, entry: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which (row, entry) pairs see a price on their hour's sign, and the number of that price.

    The price shifts the slope of every entry of the hour, so a row that omits one goes without.
    """
    signed = np.flatnonzero(part.inward.ravel()[entry])
    hour = part.hour[entry[signed]]
    key = row[signed] * part.hours + hour
    _, term, present = np.unique(key, return_inverse=True, return_counts=True)
    complete = present[term] == np.count_nonzero(part.inward, axis=1)[hour]
    return signed[complete], np.unique(key[complete], return_inverse=True)[1]
