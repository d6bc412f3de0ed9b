"""Rules under which the jobs that are under way share something scarce, such as crews."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip.linear_model import LinearModel, named, values_at
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule, without_noise


@dataclass(frozen=True)
class Pool:
    name: str
    jobs: np.ndarray
    """The positions of those that draw on it."""
    use: np.ndarray
    """By (one of `jobs`, snapshot). A single column stands for all snapshots."""
    most: np.ndarray
    """By snapshot."""
    words: str
    """The limit as a clause."""

    def use_by(self, out: np.ndarray) -> np.ndarray:
        """Both tables are by (job, snapshot)."""
        use = np.zeros(out.shape)
        if len(self.jobs):
            use[self.jobs] = np.where(out[self.jobs], self.use, 0.0)
        return use


class Resource(Rule):
    """In each snapshot, the jobs under way use no more of each pool than it has."""

    constraint: str

    def find_pools(self) -> Iterator[Pool]:
        raise NotImplementedError

    def breach(self, calendar: Calendar, pool: Pool, at: int, jobs: list[Job], used: float) -> str:
        """A clause on these jobs, which use too much of the pool in the snapshot `at`."""
        raise NotImplementedError

    @cached_property
    def pools(self) -> list[Pool]:
        return [
            replace(pool, most=pool.most + self.waived(self._limit(pool)))
            for pool in self.find_pools()
        ]

    def room(self, out: np.ndarray) -> dict[str, np.ndarray]:
        return {
            self._limit(pool): without_noise(pool.most - pool.use_by(out).sum(axis=0))
            for pool in self.pools
        }

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        names, out = named([pool.name for pool in self.pools]), m.labels(OUT, keys(periods.jobs))
        most = periods.least(np.column_stack([pool.most for pool in self.pools]))
        rows = m.add_rows(self.constraint, [m.snapshots, names], [], "<=", most)
        for own, pool in zip(rows.T, self.pools, strict=True):
            m.add_terms(own, [(_use_at(pool, periods.begins).T, out[:, pool.jobs])])

    def priced(
        self, m: LinearModel, duals: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The rule's Lagrangian relaxation: a price by (job, period of `starts`), and a constant.

        The prices come from the `duals` of `m`, in which `step` is the time step of each period.
        """
        begins, price, constant = self.starts.edges[:-1], np.zeros(self.starts.shape), 0.0
        for pool in self.pools:
            dual = values_at(duals, m.rows(self.constraint, [pool.name])[:, 0])
            wage = (-dual).clip(min=0)[step] / np.bincount(step)[step]
            price[pool.jobs] += _use_at(pool, begins) * wage
            constant -= wage @ np.minimum.reduceat(pool.most, begins)
        return price, constant

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for pool in self.pools:
            yield Clause(pool.words, m.rows(self.constraint, [pool.name]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for pool in self.pools:
            use = pool.use_by(calendar.out)
            used = use.sum(axis=0)
            for at, jobs in calendar.worst(used - pool.most, use > 0):
                yield self.breach(calendar, pool, at, jobs, used[at])

    def _limit(self, pool: Pool) -> str:
        return f"{self.constraint}-{pool.name}"


def _use_at(pool: Pool, snapshots: np.ndarray) -> np.ndarray:
    """A job over every limit needs no more than that said, and a huge use would spoil the row."""
    use = pool.use[:, snapshots.clip(max=pool.use.shape[1] - 1)]
    return np.fmin(use, 2 * pool.most.max() + 1)
