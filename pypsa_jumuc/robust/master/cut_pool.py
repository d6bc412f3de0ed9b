"""Cuts that outlive the program that they were found for."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc.robust.program import Rows


class CutPool:
    """The master only ever gains rows, so a cut holds for as long as its columns exist."""

    def __init__(self) -> None:
        self._cuts = Rows(sparse.csr_array((0, 0)), np.empty(0))
        self._keys = pd.Index([], dtype=np.int64)

    def add(self, cuts: Rows, keys: pd.Index) -> None:
        self._cuts, self._keys = Rows.join(self.over(keys), cuts), keys

    def over(self, keys: pd.Index) -> Rows:
        """The cuts for the program whose columns have these keys."""
        place = keys.get_indexer(self._keys)
        old = np.flatnonzero(place >= 0)
        move = sparse.csr_array((np.ones(len(old)), (old, place[old])), (len(place), len(keys)))
        whole = self._cuts.take(abs(self._cuts.matrix) @ (place < 0).astype(float) == 0)
        return Rows(whole.matrix @ move, whole.rhs)
