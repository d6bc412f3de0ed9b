"""The dual of a dispatch problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.subproblem.stage import Stage


@dataclass(frozen=True)
class Dual:
    """Maximise `(value - xi_part @ xi) @ prices` with `y_part.T @ prices` equal to y's cost.

    There is a price for each finite side of a row or bound; it is free for an equality.
    """

    value: np.ndarray
    lower: np.ndarray
    y_part: sparse.csr_array
    xi_part: sparse.csr_array


def dual_of(stage: Stage) -> Dual:
    count = len(stage.y)
    on_y = sparse.vstack([stage.on_y, sparse.eye_array(count)], format="csr")
    on_xi = sparse.vstack([stage.on_xi, sparse.csr_array((count, stage.uncertainty.size))], "csr")
    lower, upper = np.r_[stage.lower, stage.y.lower], np.r_[stage.upper, stage.y.upper]
    equal = lower == upper
    below, above = np.isfinite(lower), np.isfinite(upper) & ~equal
    return Dual(
        value=np.r_[lower[below], -upper[above]],
        lower=np.r_[np.where(equal[below], -np.inf, 0.0), np.zeros(above.sum())],
        y_part=sparse.vstack([on_y[below], -on_y[above]], format="csr"),
        xi_part=sparse.vstack([on_xi[below], -on_xi[above]], format="csr"),
    )
