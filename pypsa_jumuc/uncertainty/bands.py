"""The size of an asset's errors, up and down, as a function of its forecast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MOST_LEVELS = 10
# Errors last for hours, so a level needs days of them, however fine the rows are.
_LEAST_DAYS_PER_LEVEL = 7


@dataclass(frozen=True)
class Band:
    """The root mean square of the errors on each side, at some levels of the forecast."""

    levels: np.ndarray
    spreads: np.ndarray
    """By (level, side): away from zero, and towards it."""
    size: float
    """The most that the asset can reach: p_nom, or infinity for a load."""

    def at(self, forecast: np.ndarray) -> np.ndarray:
        """By (row, side). Past its highest level, the errors of a load grow in proportion."""
        spread = np.column_stack([np.interp(forecast, self.levels, s) for s in self.spreads.T])
        if np.isinf(self.size) and (top := np.abs(self.levels).max()):
            spread *= np.maximum(np.abs(forecast) / top, 1)[:, None]
        return spread

    def room(self, forecast: np.ndarray) -> np.ndarray:
        """By (row, side): the MW up to the asset's size, and down to zero."""
        return np.column_stack([np.maximum(self.size - forecast, 0), np.abs(forecast)])


def errors_by_side(forecast: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """With a last axis more: the MW away from zero, and towards it. One of the two is zero."""
    outwards = (actual - forecast) * np.where(forecast < 0, -1, 1)
    return np.stack([outwards, -outwards], axis=-1).clip(min=0)


def fit_band(forecast: np.ndarray, actual: np.ndarray, size: float, step_hours: float) -> Band:
    least_rows = _LEAST_DAYS_PER_LEVEL * 24 / step_hours
    # A forecast of zero is a level of its own: solar power at night hardly errs.
    is_zero = forecast == 0
    apart = is_zero & (least_rows <= is_zero.sum() < len(forecast))
    count = int(np.clip((~apart).sum() // least_rows, 1, _MOST_LEVELS))
    edges = np.quantile(forecast[~apart], np.arange(1, count) / count)
    level = np.unique(np.where(apart, -1, np.searchsorted(edges, forecast)), return_inverse=True)[1]

    def mean(by_row: np.ndarray) -> np.ndarray:
        return np.bincount(level, by_row) / np.bincount(level)

    levels = mean(forecast)
    spreads = np.column_stack([mean(side**2) for side in errors_by_side(forecast, actual).T]) ** 0.5
    order = np.argsort(levels)
    return Band(levels[order], spreads[order], size)
