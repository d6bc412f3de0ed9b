"""By how much a contingency's limit must be lifted for each branch that differs from its topology.

The limit is on `flow + factor * lost flow`. Where outages raise the factor, the sum lies between
the flow before the loss and that after it, and needs no lift. So only what the factor can lose
matters, and a distant outage takes next to nothing from it. The manual's formulation proves it.
"""

from __future__ import annotations

import numpy as np

from pypsa_jumuc import tuning


def lost_shares(
    loops: np.ndarray, is_out: np.ndarray, per_loop_flow: tuple[float, float], least_pivot: float
) -> np.ndarray:
    """For each branch that may be open, a share. With any of them switched, the factor keeps all
    of its size but the sum of their shares.

    `loops` has the loop flows among the limited branch, the lost one, and those that may be open;
    `is_out` marks the last in the limit's own topology. `per_loop_flow` is as in `_factor`. The
    premise is that all reactances are positive. No branch in a loop has less than `least_pivot`.
    """
    own = loops[None]
    for branch in (2 + np.flatnonzero(is_out)).tolist():
        own = _opened(own, branch, least_pivot)
    if min(own[0, 0, 0], own[0, 1, 1]) < least_pivot or not own[0, 0, 1]:
        return np.ones(len(is_out))
    factor = _factor(own[0, 0, 1], own[0, 1, 1], *per_loop_flow)

    size = np.maximum(loops.diagonal(), least_pivot)
    order = np.argsort((loops[:2, 2:] ** 2 / size[:2, None]).sum(axis=0) / size[2:], kind="stable")
    far, near = np.split(order, [max(len(order) - tuning.NEAR_OUTAGES, 0)])
    without_far = loops[None]
    for branch in (2 + far).tolist():
        without_far = _opened(without_far, branch, least_pivot)
    kept = np.ix_(*[np.r_[0, 1, 2 + near]] * 2)
    # By (whether the far ones are open, set of near ones that are switched).
    both = np.stack([loops[kept], without_far[0][kept]])[:, None]
    for place, branch in enumerate(near.tolist()):
        pair = [both, _opened(both, 2 + place, least_pivot)]
        both = np.concatenate(pair[::-1] if is_out[branch] else pair, axis=1)

    lost = _most_lost(both, factor, per_loop_flow, least_pivot)
    shares, covered = np.full(len(is_out), lost[0]), np.zeros(1)
    for branch in near.tolist():
        shares[branch] = max((lost[len(covered) : 2 * len(covered)] - covered).max(), 0.0)
        covered = np.r_[covered, covered + shares[branch]]
    return np.ceil(1e4 * (shares - 1e-9).clip(min=0)) / 1e4


def _factor(across: np.ndarray, own: np.ndarray, stays: float, drives: float) -> np.ndarray:
    """From the lost branch's loop flow in the limited one, and in itself.

    `stays` is the share of its circuits that is left, and `drives` the other share's reactance.
    """
    return -drives * across / (stays + drives * own)


def _opened(loops: np.ndarray, branch: int, least_pivot: float) -> np.ndarray:
    """A branch that lies in no loop any more changes nothing."""
    column, pivot = loops[..., branch, None], loops[..., branch, branch, None, None]
    scale = np.where(pivot < least_pivot, 0.0, 1 / np.maximum(pivot, least_pivot))
    return loops - scale * column * column.swapaxes(-1, -2)


def _most_lost(
    both: np.ndarray, factor: np.ndarray, per_loop_flow: tuple[float, float], least_pivot: float
) -> np.ndarray:
    """By set of near branches: the share of `factor` that is lost with any of the far ones open.

    Loop flows are inner products, and opening branches is a projection. A part of the far ones
    projects less than all, which puts each product within a known distance of the two ends' mean.
    """
    fall = (both[0] - both[1]).diagonal(axis1=-1, axis2=-2)[:, :2].clip(min=0)
    mean, reach = both[:, :, 0, 1].mean(axis=0), np.sqrt(fall.prod(axis=1)) / 2
    own = both[:, :, 1, 1]
    across = np.stack([mean - reach, mean + reach])[:, None]
    kept = (_factor(across, np.maximum(own, least_pivot), *per_loop_flow) / factor).min(axis=(0, 1))
    return np.where(own[1] < least_pivot, 1.0, (1 - kept).clip(0, 1))
