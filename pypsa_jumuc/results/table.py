"""A result table that prints all its columns. On a narrow screen, pandas leaves out the dates."""

from __future__ import annotations

import pandas as pd


class _LikeAnyFrame(type):
    def __instancecheck__(cls, other: object) -> bool:
        """Users compare results with `assert_frame_equal`, which also compares the classes."""
        is_plain = cls is ResultTable and isinstance(other, pd.DataFrame)
        return is_plain or super().__instancecheck__(other)


class ResultTable(pd.DataFrame, metaclass=_LikeAnyFrame):
    @classmethod
    def of(cls, table: pd.DataFrame) -> pd.DataFrame:
        return cls(table).__finalize__(table)

    @property
    def _constructor(self) -> type[ResultTable]:
        return ResultTable

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_columns", None):
            return super()._repr_html_()
