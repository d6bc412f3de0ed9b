"""Refinements that let the decision rule react to more errors, or with more columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import Absorbing, Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof

# For a snapshot in which that is infeasible. The last leaves nothing for the grid to carry.
_FALLBACKS = (
    Freedom(Reacting.IN_USE),
    Freedom(Reacting.IN_USE, absorbing=Absorbing.CHEAP),
    Freedom(Reacting.ALL, absorbing=Absorbing.NONE),
    Freedom(Reacting.ALL, absorbing=Absorbing.ALL),
)


class NetLoad:
    """The first rule: each snapshot follows its net load, and leaves a margin on the lines."""

    name = "net load"

    def refine(self, proof: Proof) -> Iterator[None]:
        has_sums = proof.stage.is_sum.any()
        if has_sums and not proof.covered.any() and proof.worst.feasible:
            with proof.pricing_the_sums():
                self._cover_all(proof)
        if not proof.covered.all():
            self._cover_all(proof)
            if (has_sums or proof.freedoms[0].each_bus) and proof.covered.all():
                proof.rebase()
        proof.probe()
        yield

    def _cover_all(self, proof: Proof) -> None:
        factor = tuning.EACH_BUS_BATCH if proof.freedoms[0].each_bus else 1
        for window in proof.windows(np.flatnonzero(~proof.covered), proof.freedoms, factor):
            self._cover(proof, window)

    def _cover(self, proof: Proof, window: np.ndarray) -> None:
        if proof.improve(window, proof.freedoms):
            return
        if len(window) > 1:
            self._cover(proof, window[: len(window) // 2])
            self._cover(proof, window[len(window) // 2 :])
            return
        for freedom in _FALLBACKS:
            if proof.improve(window, [freedom] * proof.set.snapshots):
                return


class Lines:
    """A snapshot also follows the errors' effect on the line that holds its decision rule back
    most.
    """

    name = "lines"

    def refine(self, proof: Proof) -> Iterator[None]:
        def with_lines(snapshot: int, now: Freedom) -> Freedom:
            lines = tuple(dict.fromkeys(now.lines + proof.straining[snapshot]))[:1]
            return now if now.each_error else replace(now, lines=lines)

        yield from _improve_congested(proof, with_lines)


class LargestErrors:
    """A snapshot follows a few errors apart, where those outweigh the rest, as large farms do."""

    name = "largest errors"

    def refine(self, proof: Proof) -> Iterator[None]:
        sizes = np.abs(proof.set.net_load).ravel() * proof.set.can_move
        sizes = -np.sort(-sizes.reshape(proof.set.snapshots, -1), axis=1)
        outweigh = sizes[:, : tuning.LARGEST_ERRORS].sum(axis=1) > tuning.WEIGHTY_SHARE * sizes.sum(
            axis=1
        )

        def with_largest(snapshot: int, now: Freedom) -> Freedom:
            columns = max(now.columns, Reacting.MOVING)
            if not sizes[snapshot, tuning.LARGEST_ERRORS :].any():
                return replace(now, columns=columns, each_error=True, absorbing=Absorbing.NONE)
            return replace(
                now, columns=columns, largest=tuning.LARGEST_ERRORS, absorbing=Absorbing.NONE
            )

        snapshots = proof.loose()
        yield from _improve(proof, snapshots[outweigh[snapshots]], with_largest)


@dataclass(frozen=True)
class EachError:
    """A snapshot follows each of its errors apart: the most that an affine decision rule can do."""

    name: str
    columns: Reacting

    def refine(self, proof: Proof) -> Iterator[None]:
        def with_each_error(snapshot: int, now: Freedom) -> Freedom:
            columns = max(now.columns, self.columns)
            return replace(now, columns=columns, each_error=True, absorbing=Absorbing.NONE)

        yield from _improve_congested(proof, with_each_error)


def _improve_congested(proof: Proof, change: Callable[[int, Freedom], Freedom]) -> Iterator[None]:
    snapshots = [snapshot for snapshot in proof.loose() if proof.straining[snapshot]]
    yield from _improve(proof, np.array(snapshots, dtype=int), change)


def _improve(
    proof: Proof, snapshots: np.ndarray, change: Callable[[int, Freedom], Freedom]
) -> Iterator[None]:
    """Neighbours that a ramp ties to such a snapshot make room for it."""
    freedoms = proof.freer(snapshots, change)
    snapshots = snapshots[
        [freedoms[snapshot] != proof.freedoms[snapshot] for snapshot in snapshots]
    ]
    near = [t for t in proof.around(snapshots, 1) if t in snapshots or not freedoms[t].each_error]
    yield from proof.improve_snapshots(np.array(near, dtype=int), freedoms, tuning.CONGESTED_BATCH)


@dataclass(frozen=True)
class Neighbours:
    """More columns react, and they see the net load of the snapshots around them."""

    name: str
    reach: int
    columns: Reacting = Reacting.MOVING

    def refine(self, proof: Proof) -> Iterator[None]:
        if not proof.stage.couples_snapshots.any():
            return
        if self.reach:
            self._flip(proof, proof.loose())
            yield
        # Snapshots with many signals already would make the program far too slow.
        loose = proof.loose()
        near = proof.around(loose[proof.are_plain(loose)], self.reach + 1)
        near = near[proof.are_plain(near)]
        yield from proof.improve_snapshots(near, proof.freer(near, self._widened))

    def _widened(self, snapshot: int, now: Freedom) -> Freedom:
        # A snapshot that had to absorb its errors when alone may now pass them on to its
        # neighbours.
        absorbing = min(now.absorbing, Absorbing.FREELY)
        reach, columns = max(now.reach, self.reach), max(now.columns, self.columns)
        return replace(now, reach=reach, columns=columns, absorbing=absorbing)

    def _flip(self, proof: Proof, loose: np.ndarray) -> None:
        with proof.clock.phase("search"):
            for offset in np.unique(loose % tuning.FLIP_SPACING):
                proof.search.flip(loose[loose % tuning.FLIP_SPACING == offset])


@dataclass(frozen=True)
class WholeRuns:
    """Each snapshot sees the net load of all snapshots tied to it."""

    name: str
    columns: Reacting
    each_error: bool
    """Whether it sees its own errors apart, too."""
    storage_only: bool = False
    """Storage gains nothing from a few neighbours: what it gives, it gets back snapshots later."""

    def refine(self, proof: Proof) -> Iterator[None]:
        stage, islands = proof.stage, np.unique(proof.island[proof.loose()])
        if self.storage_only:
            levels = stage.couples_snapshots & (stage.lower == stage.upper)
            islands = np.intersect1d(islands, proof.island[stage.span[0][levels]])
        for island in islands:
            snapshots = np.flatnonzero(proof.island == island)
            freedom = Freedom(self.columns, len(snapshots), (), self.each_error, Absorbing.NONE)
            proof.improve(snapshots, [freedom] * proof.set.snapshots)
            proof.probe()
            yield


class Rebase:
    """Moves water or CO2 from the windows that have some to spare to those that are short of it."""

    name = "rebase"

    def refine(self, proof: Proof) -> Iterator[None]:
        if proof.covered.all() and (proof.stage.is_sum.any() or proof.stage.is_stored.any()):
            proof.rebase()
            yield
