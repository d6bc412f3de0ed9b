"""Power transfer and line outage distribution factors (PTDF, LODF), worked out on demand.

The LODF are in the cycle form (Ronellenfitsch, Manik, Hörsch, Brown and Witthaut, 2017). That
never divides by a reactance, so bus couplers cost it no accuracy.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_jumuc.grid.graph import Graph

_CACHED_NUMBERS = 12_000_000
"""Of each factorisation: about 100 MB."""
_NUMBERS_AT_A_TIME = 500_000
_LARGE_FACTOR = 0.01
"""Smaller LODF are not kept, and screening takes each to be this large."""
_WIDEST_SPREAD = 1e6
"""Of all reactances together against the least of a loop, for rounding not to hide a loop."""
_BUILDING = threading.Lock()


def batches(items: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """So many at a time that a table of `width` numbers for each stays small."""
    size = max(_NUMBERS_AT_A_TIME // max(width, 1), 1)
    return (items[first : first + size] for first in range(0, len(items), size))


class _Factorisation:
    """The matrix `left @ inverse(square) @ right`, by one sparse LU and a bounded cache of rows."""

    def __init__(self, left: sparse.csr_array, square: sparse.csr_array, right: sparse.csr_array):
        self._parts = left, square, right
        self.shape = left.shape[0], right.shape[1]
        self._rows: OrderedDict[int, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_lu", "_lock")} | {
            "_rows": OrderedDict()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @cached_property
    def _lu(self) -> Any:
        return splu(self._parts[1].tocsc())

    def times(self, columns: np.ndarray) -> np.ndarray:
        left, square, right = self._parts
        return left @ (self._lu.solve(right @ columns) if square.shape[0] else right @ columns)

    def weighted(self, rows: np.ndarray) -> np.ndarray:
        """`rows` times the matrix."""
        left, square, right = self._parts
        inner = (rows @ left).T
        return (self._lu.solve(inner, trans="T") if square.shape[0] else inner).T @ right

    def rows(self, wanted: np.ndarray) -> np.ndarray:
        numbers = wanted.tolist()
        with self._lock:
            known = self._rows
            missing = np.array([row for row in dict.fromkeys(numbers) if row not in known], int)
            for some in batches(missing, self.shape[0]):
                found = self.weighted(1.0 * (some[:, None] == np.arange(self.shape[0])))
                known.update(zip(some.tolist(), map(np.array, found), strict=True))
            for row in numbers:
                known.move_to_end(row)
            table = np.array([known[row] for row in numbers]).reshape(len(numbers), self.shape[1])
            while len(known) * self.shape[1] > _CACHED_NUMBERS:
                known.popitem(last=False)
        return table


class TransferFactors(_Factorisation):
    """The PTDF, by (flow, source), of flows that a square system of equations determines."""

    def __init__(self, equations: sparse.csr_array, sources: np.ndarray) -> None:
        """`sources` are the equations that have an injection on their other side."""
        scale = sparse.diags_array(1 / abs(equations).max(axis=1).toarray(), format="csr")
        identity = sparse.eye_array(equations.shape[0], format="csr")
        super().__init__(identity, scale @ equations, scale[:, sources])

    @property
    def is_regular(self) -> bool:
        try:
            return bool(np.abs(self._lu.U.diagonal()).min() > 1e-10)
        except RuntimeError:  # SuperLU's word for an exactly singular matrix.
            return False


class LoopFlows(_Factorisation):
    """By (branch, branch): the flow that a unit phase shift in one drives through the other."""

    def __init__(self, graph: Graph, reactance: np.ndarray) -> None:
        cycles = graph.cycles(np.abs(reactance))
        cycles = sparse.csr_array(cycles * (abs(cycles) @ np.abs(reactance))[:, None] ** -0.5)
        super().__init__(cycles.T.tocsr(), (cycles * reactance) @ cycles.T, cycles)
        diagonal, large = [], []
        for some in batches(np.arange(len(graph)), len(graph)):
            table, own = self.rows(some), (np.arange(len(some)), some)
            diagonal.append(table[own])
            sizes = np.abs(table) / np.maximum(np.abs(table[own]), 1e-300)[:, None]
            sizes[own] = 0
            large.append(sparse.csr_array(sizes * (sizes > _LARGE_FACTOR)))
        self.diagonal = np.concatenate(diagonal)
        self.large = sparse.vstack(large).T.tocsr()
        """By (branch, other branch): the sizes of the whole grid's LODF."""
        total = reactance[self.diagonal != 0].sum()
        is_sound = (reactance > 0).all() and 0 < self.diagonal.max() * total < _WIDEST_SPREAD
        self.least_pivot = 0.5 / total if is_sound else 0.0
        """Whatever is open, a branch in a loop has more on the diagonal, and rounding leaves any
        other less. 0 if that cannot be said."""


def loop_flows(graph: Graph, reactance: np.ndarray) -> LoopFlows:
    """The pieces of a horizon share one grid, whose factors take seconds if it is large."""
    with _BUILDING:
        return _loop_flows(graph.buses, *map(tuple, (graph.start, graph.end, reactance)))


@lru_cache(maxsize=1)
def _loop_flows(buses: int, *by_branch: tuple[float, ...]) -> LoopFlows:
    start, end, reactance = map(np.array, by_branch)
    return LoopFlows(Graph(buses, start, end), reactance)


class _Opened:
    """The loop flows with some branches open, as a low-rank update (the Woodbury identity)."""

    def __init__(self, whole: LoopFlows, graph: Graph, out: Sequence[int]) -> None:
        self._whole, self._idle = whole, graph.cut_by(out)
        independent = np.array(graph.independent(out), dtype=int)
        self._left = whole.rows(independent)
        self._right = np.linalg.solve(self._left[:, independent], self._left)

    def rows(self, branches: np.ndarray) -> np.ndarray:
        table = self._whole.rows(branches) - self._left[:, branches].T @ self._right
        table[self._idle[branches]], table[:, self._idle] = 0.0, 0.0
        return table

    def diagonal(self) -> np.ndarray:
        return (self._whole.diagonal - (self._left * self._right).sum(axis=0)) * ~self._idle

    def most_driven(self, shifts: np.ndarray) -> np.ndarray:
        """No one of these shifts drives more through another branch. By (snapshot, branch)."""
        large, sizes = self._whole.large, shifts * np.abs(self._whole.diagonal)
        most = np.repeat(_LARGE_FACTOR * sizes.max(axis=1, keepdims=True), sizes.shape[1], 1)
        filled = np.flatnonzero(np.diff(large.indptr))
        for some in batches(np.arange(len(shifts) * bool(filled.size)), large.nnz):
            each = sizes[some][:, large.indices] * large.data
            place = np.ix_(some, filled)
            most[place] = np.maximum(
                most[place], np.maximum.reduceat(each, large.indptr[filled], 1)
            )
        for left, right in zip(self._left, self._right, strict=True):
            most += np.outer((shifts * np.abs(right)).max(axis=1), np.abs(left))
        return most * ~self._idle


class OutageFactors:
    """The LODF of one topology: what a branch's flow gains per MW that a lost one carried.

    A branch of several `circuits` loses one. Its own factor then counts towards its whole rating.
    A single circuit that `out` has made a bridge is rerouted as if the branches that could take
    its flow were in service, so that no outage loosens a limit.
    """

    def __init__(
        self,
        loops: LoopFlows,
        graph: Graph,
        reactance: np.ndarray,
        circuits: np.ndarray,
        out: Sequence[int],
        lost: np.ndarray,
    ) -> None:
        self.out, self.lost = tuple(out), lost
        self._opened = _Opened(loops, graph, out)
        diagonal, self._rerouted = self._opened.diagonal()[lost], {}
        for column in np.flatnonzero((graph.bridges(out) & (circuits <= 1))[lost]).tolist():
            island = graph.islands([*out, lost[column]])
            still_out = [k for k in out if island[graph.start[k]] == island[graph.end[k]]]
            self._rerouted[column] = _Opened(loops, graph, still_out).rows(lost[[column]])[0]
            diagonal[column] = self._rerouted[column][lost[column]]
        share, x = 1 / np.maximum(circuits[lost], 1), reactance[lost]
        remaining = 1 - share + share * x * diagonal
        self._scale, self._own = -share * x / remaining, np.where(share < 1, 1 / remaining, 0) - 1
        # Outages have all but cut these off, so the whole grid's factors say little of theirs.
        self._is_apart = np.abs(diagonal) < 0.7 * np.abs(loops.diagonal[lost])
        self._is_apart[list(self._rerouted)] = True

    def rows(self, branches: np.ndarray) -> np.ndarray:
        """By (one of `branches`, one of `lost`)."""
        table = self._opened.rows(branches)[:, self.lost]
        for column, flows in self._rerouted.items():
            table[:, column] = flows[branches]
        return np.where(branches[:, None] == self.lost, self._own, table * self._scale).round(11)

    def most_added(self, flows: np.ndarray) -> np.ndarray:
        """No loss changes a flow by more than this. Both tables are by (snapshot, branch)."""
        sizes, shifts = np.abs(flows[:, self.lost]), np.zeros(flows.shape)
        shifts[:, self.lost] = sizes * np.abs(self._scale) * ~self._is_apart
        added = self._opened.most_driven(shifts)
        added[:, self.lost] = np.maximum(added[:, self.lost], sizes * self._own)
        for column, factors in self._columns_apart.items():
            added = np.maximum(added, np.outer(sizes[:, column], factors))
        return added

    @cached_property
    def _columns_apart(self) -> dict[int, np.ndarray]:
        found = {}
        for column in np.flatnonzero(self._is_apart).tolist():
            flows = self._rerouted.get(column, self._opened.rows(self.lost[[column]])[0])
            found[column] = np.abs(flows * self._scale[column])
            found[column][self.lost[column]] = 0
        return found
