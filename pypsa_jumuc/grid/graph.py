"""What follows from the grid's graph alone: islands, cycles, bridges and cutsets."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csgraph

Branches = tuple[int, ...]


@dataclass(frozen=True)
class Graph:
    """Buses and branches count by position. `out` always names the branches that are absent."""

    buses: int
    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.start)

    def in_service(self, out: Iterable[int] = ()) -> np.ndarray:
        return ~np.isin(np.arange(len(self)), list(out))

    def islands(self, out: Iterable[int] = ()) -> np.ndarray:
        """By bus, a number that the buses joined to it share."""
        there = self.in_service(out)
        ends = self.start[there], self.end[there]
        joined = sparse.coo_array((np.ones(len(ends[0])), ends), (self.buses,) * 2)
        return csgraph.connected_components(joined, directed=False)[1]

    def cycles(self, length: np.ndarray) -> sparse.csr_array:
        """The fundamental cycles of the shortest spanning forest, by (cycle, branch).

        An entry is 1 where the branch runs with the cycle, and -1 where it runs against it. Each
        cycle has one branch of its own, which is its longest.
        """
        ends = list(zip(self.start.tolist(), self.end.tolist(), strict=True))
        joined = DisjointSet(range(self.buses))
        neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(self.buses)]
        chords = []
        for branch in np.argsort(length, kind="stable").tolist():
            start, end = ends[branch]
            if joined.merge(start, end):
                neighbours[start].append((end, branch, -1))
                neighbours[end].append((start, branch, 1))
            else:
                chords.append(branch)

        depth, towards_root = _rooted(neighbours)
        entries = []
        for cycle, chord in enumerate(chords):
            entries.append((cycle, chord, 1))
            (behind, ahead), direction = ends[chord], 1
            while ahead != behind:
                if depth[ahead] < depth[behind]:
                    ahead, behind, direction = behind, ahead, -direction
                ahead, branch, sign = towards_root[ahead]
                entries.append((cycle, branch, direction * sign))
        row, column, signs = np.array(entries, dtype=int).reshape(-1, 3).T
        return sparse.csr_array((1.0 * signs, (row, column)), (len(chords), len(self)))

    @cached_property
    def signatures(self) -> list[int]:
        """By branch, a bit for each cycle that it lies in.

        Branches form a cut exactly if each cycle crosses them an even number of times, which is
        when the exclusive or of their signatures is 0.
        """
        cycles = self.cycles(np.zeros(len(self))).tocsc()
        return [
            sum(1 << cycle for cycle in cycles.indices[first:end].tolist())
            for first, end in itertools.pairwise(cycles.indptr)
        ]

    def bridges(self, out: Sequence[int] = ()) -> np.ndarray:
        """Marks the branches in service whose loss would split an island."""
        return self.cut_by(out) & self.in_service(out)

    def cut_by(self, out: Sequence[int]) -> np.ndarray:
        """Marks the branches that are out, or that lie in no cycle without those."""
        basis = self._basis(out)
        return np.array([not _reduced(bits, basis)[0] for bits in self.signatures], dtype=bool)

    def cutset(self, branch: int, out: Sequence[int]) -> Branches | None:
        """A minimal part of `out` that leaves `branch` in no cycle; None if there is none."""
        rest, used = _reduced(self.signatures[branch], self._basis(out))
        return None if rest else tuple(sorted(used))

    def independent(self, out: Sequence[int]) -> list[int]:
        """A largest part of `out` that splits no island. The rest then carry no flow."""
        sums = [used for _, used in self._basis(out)]
        return sorted(frozenset().union(*sums))

    def signature(self, branches: Iterable[int]) -> int:
        total = 0
        for branch in branches:
            total ^= self.signatures[branch]
        return total

    def _basis(self, branches: Sequence[int]) -> list[tuple[int, frozenset[int]]]:
        """Gaussian elimination on the signatures. Each entry knows the branches that sum to it."""
        basis: list[tuple[int, frozenset[int]]] = []
        for branch in branches:
            rest, used = _reduced(self.signatures[branch], basis)
            if rest:
                basis.append((rest, used | {branch}))
        return basis


def _reduced(bits: int, basis: list[tuple[int, frozenset[int]]]) -> tuple[int, frozenset[int]]:
    used: frozenset[int] = frozenset()
    for entry, branches in basis:
        if bits ^ entry < bits:
            bits, used = bits ^ entry, used ^ branches
    return bits, used


def _rooted(
    neighbours: list[list[tuple[int, int, int]]],
) -> tuple[list[int], dict[int, tuple[int, int, int]]]:
    """Each bus's depth in a forest, and its step towards the root: bus, branch and direction."""
    depth, towards_root = [-1] * len(neighbours), {}
    for root in range(len(neighbours)):
        reached = [root] if depth[root] < 0 else []
        depth[root] = max(depth[root], 0)
        for bus in reached:
            for other, branch, sign in neighbours[bus]:
                if depth[other] < 0:
                    depth[other], towards_root[other] = depth[bus] + 1, (bus, branch, sign)
                    reached.append(other)
    return depth, towards_root


def by_topology(is_out: np.ndarray) -> dict[Branches, np.ndarray]:
    """Each distinct set of marked columns, with the rows of `is_out` that have it."""
    changes = np.flatnonzero(np.r_[True, (is_out[1:] != is_out[:-1]).any(axis=1), True])
    runs: dict[Branches, list[np.ndarray]] = {}
    for first, end in itertools.pairwise(changes if len(is_out) else ()):
        out = tuple(np.flatnonzero(is_out[first]).tolist())
        runs.setdefault(out, []).append(np.arange(first, end))
    return {out: np.concatenate(rows) for out, rows in runs.items()}


def overlapping_sets(may_be_out: np.ndarray) -> Iterator[Branches]:
    """By rising size, the sets of columns that some row of `may_be_out` has all marked."""
    when = {
        int(branch): int.from_bytes(np.packbits(may_be_out[:, branch]).tobytes())
        for branch in np.flatnonzero(may_be_out.any(axis=0))
    }
    sets: list[tuple[Branches, int]] = [((), -1)]
    for smaller, times in sets:
        for branch, own in when.items():
            if branch > max(smaller, default=-1) and times & own:
                sets.append(((*smaller, branch), times & own))
                yield sets[-1][0]
