"""The smallest set that holds a given share of the errors of weeks that it has not seen.

A group's half-widths are its assets' bands times one scale. Each week is measured against bands
that were fitted without it, and the scales and budgets are chosen on those measures. A set's size
is the range of its total MW, from its lowest scenario to its highest, in the mean over the history.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.uncertainty.bands import Band, errors_by_side, fit_band
from pypsa_jumuc.uncertainty.history import History

_WEEK_HOURS = 168
_FOLDS = 8
_LEAST_DAYS = 28
# Misses come in runs. A coverage can be told only from a history with a few days' worth of them.
_LEAST_DAYS_OUTSIDE = 2
_SCALES = 24
_SPLITS = 12
_ROWS_FOR_SIZE = 500
_NOISE_MW = 1e-9


@dataclass(frozen=True)
class GroupSet:
    """The fitted set of the loads, or of the generators."""

    bands: dict[str, Band]
    scale: float
    budget: float

    def half_widths(self, name: str, forecast: np.ndarray) -> np.ndarray:
        """By (row, side), in MW."""
        band = self.bands[name]
        return np.minimum(self.scale * band.at(forecast), band.room(forecast))


@dataclass(frozen=True)
class Calibration:
    groups: dict[str, GroupSet]
    inside: np.ndarray
    """By row of the history: whether the set held its errors, with bands from other weeks."""
    standard_error: float
    """Of the coverage, from its spread between weeks."""


@dataclass(frozen=True)
class _Choice:
    size: float
    scale: float
    budget: float
    inside: np.ndarray


def calibrate(history: History, sizes: dict[str, np.ndarray], coverage: float) -> Calibration:
    """`sizes` has, for each component in the history, the most MW of each of its columns."""
    least = max(_LEAST_DAYS, math.ceil(_LEAST_DAYS_OUTSIDE / (1 - coverage) - 1e-9))
    if history.days < least:
        raise InputError(
            f"Too little history: {history.days:.3g} days have both a forecast and an actual "
            f"value for every asset. A coverage of {coverage:g} needs {least} days or more."
        )
    week = np.unique(history.elapsed_hours // _WEEK_HOURS, return_inverse=True)[1]
    groups = {c: _Group(history, c, size, week % _FOLDS) for c, size in sizes.items()}
    everywhere = np.ones(len(week), bool)
    reachable = np.logical_and.reduce([group.reachable for group in groups.values()])
    needed = math.ceil(coverage * len(week) - 1e-9)
    if reachable.sum() < needed:
        raise InputError(
            f"No set reaches a coverage of {coverage:g}; the most is {reachable.mean():.3g}. The "
            "other errors take a load across zero, or are unlike any in the other weeks."
        )

    first, *second = groups.values()
    if not second:
        chosen = [first.smallest(everywhere, needed)]
    else:
        # The coverage is joint, so try several ways to share the misses between the two groups.
        pairs = []
        for count in np.linspace(needed, reachable.sum(), _SPLITS).round().astype(int):
            one = first.smallest(second[0].reachable, count)
            other = second[0].smallest(one.inside, needed)
            pairs.append([first.smallest(other.inside, needed), other])
        chosen = min(pairs, key=lambda pair: pair[0].size + pair[1].size)

    inside = np.logical_and.reduce([choice.inside for choice in chosen])
    surplus = np.bincount(week, inside - inside.mean())
    return Calibration(
        groups={
            component: GroupSet(group.bands, choice.scale, choice.budget)
            for (component, group), choice in zip(groups.items(), chosen, strict=True)
        },
        inside=inside,
        standard_error=float(surplus.std(ddof=1) * math.sqrt(len(surplus)) / len(inside)),
    )


class _Group:
    """The errors of one component's assets, and the bands that the other weeks gave them."""

    def __init__(self, history: History, component: str, sizes: np.ndarray, fold: np.ndarray):
        past, came = (table[component].to_numpy() for table in (history.forecast, history.actual))

        def bands(rows: np.ndarray) -> list[Band]:
            return [
                fit_band(past[rows, i], came[rows, i], size, history.step_hours)
                for i, size in enumerate(sizes)
            ]

        self.bands = dict(zip(history.forecast[component], bands(fold >= 0), strict=True))
        spread = np.empty((*past.shape, 2))
        for k in np.unique(fold):
            for i, band in enumerate(bands(fold != k)):
                spread[fold == k, i] = band.at(past[fold == k, i])
        room = np.stack([band.room(past[:, i]) for i, band in enumerate(self.bands.values())], 1)
        errors = errors_by_side(past, came)
        # By (row, asset): the error as a share of its band, and of the room on its side.
        self._of_band, self._of_room = (_share(errors, limit) for limit in (spread, room))
        fits = (self._of_room <= 1 + 1e-9).all(axis=1)
        self._least_scale = np.where(fits, self._of_band.max(axis=1), np.inf)
        self.reachable = np.isfinite(self._least_scale)
        sample = np.linspace(0, len(past) - 1, min(len(past), _ROWS_FOR_SIZE)).astype(int)
        self._spread, self._room = spread[sample], room[sample]

    def smallest(self, among: np.ndarray, count: int) -> _Choice:
        """The least set that holds `count` of the rows `among`."""
        scales = np.sort(self._least_scale[among & self.reachable])[count - 1 :]
        # The best scale is seldom far above the least, so look closely there.
        tried = (np.linspace(0, 1, _SCALES) ** 1.5 * (len(scales) - 1)).astype(int)
        choices = []
        for scale in np.unique(np.maximum(scales[tried], 1e-12)):
            used = np.maximum(self._of_band / scale, self._of_room).sum(axis=1)
            used[self._least_scale > scale] = np.inf
            budget = float(np.partition(used[among], count - 1)[count - 1])
            choices.append(_Choice(self._size(scale, budget), float(scale), budget, used <= budget))
        return min(choices, key=lambda choice: choice.size)

    def _size(self, scale: float, budget: float) -> float:
        widest_first = -np.sort(-np.minimum(scale * self._spread, self._room), axis=1)
        taken = np.clip(budget - np.arange(widest_first.shape[1]), 0, 1)
        return float(widest_first.sum(axis=2).mean(axis=0) @ taken)


def _share(errors: np.ndarray, limit: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(errors > _NOISE_MW, errors / limit, 0.0).sum(axis=-1)
