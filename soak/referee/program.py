"""A two-stage linear program, written one named column and row at a time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

# What it is, whose it is, and its snapshot.
Key = tuple[str, str, int]
Terms = list[tuple[float, Key]]

AHEAD, UNCERTAIN, ADAPTS = range(3)


@dataclass
class Column:
    lower: float
    upper: float
    cost: float
    stage: int
    integer: bool = False


@dataclass
class Row:
    terms: Terms
    lower: float
    upper: float


@dataclass
class Program:
    columns: dict[Key, Column] = field(default_factory=dict)
    rows: dict[Key, Row] = field(default_factory=dict)

    def _add(self, key: Key, column: Column) -> Key:
        assert key not in self.columns, key
        self.columns[key] = column
        return key

    def adapts(self, key: Key, lower: float = 0, upper: float = inf, cost: float = 0) -> Key:
        return self._add(key, Column(lower, upper, cost, ADAPTS))

    def integer(self, key: Key, lower: int = 0, upper: int = 1, cost: float = 0) -> Key:
        return self._add(key, Column(lower, upper, cost, AHEAD, integer=True))

    def share(self, key: Key, cost: float = 0) -> Key:
        return self._add(key, Column(0, 1, cost, AHEAD))

    def known(self, key: Key, value: float) -> Key:
        return self._add(key, Column(value, value, 0, AHEAD))

    def uncertain(self, key: Key) -> Key:
        return self._add(key, Column(0, 0, 0, UNCERTAIN))

    def row(
        self, key: Key, terms: Iterable[tuple[float, Key]], lower: float = -inf, upper: float = inf
    ) -> None:
        assert key not in self.rows, key
        self.rows[key] = Row([term for term in terms if term[0]], lower, upper)

    def equal(self, key: Key, terms: Iterable[tuple[float, Key]], value: float = 0) -> None:
        self.row(key, terms, value, value)

    def fix(self, key: Key, value: float) -> None:
        """A row, so that a value outside the column's bounds is infeasible."""
        self.equal((f"fixed {key[0]} to {value}", *key[1:]), [(1, key)], value)
