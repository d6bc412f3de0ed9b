"""Time as jobs count it: hours from the network's first snapshot, by the snapshot weightings."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

# The tolerance is PyPSA's, so that both agree on the snapshots that an outage covers.
NEARLY = 1 - 1e-6
_HAIR = 1e-6
_HOUR = pd.Timedelta(hours=1)


def first_start_after(hours: np.ndarray, last: Any, pause: float) -> np.ndarray:
    """The first position that begins `pause` hours or more after the end of position `last`."""
    ends = hours.cumsum()
    ready = ends[np.minimum(last, len(hours) - 1)] + pause
    return np.maximum(np.searchsorted(ends - hours, ready - _HAIR), np.add(last, 1))


class Timeline:
    """All snapshots of a network, with the horizon among them. Positions are the network's."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        self.labels = n.snapshots
        self.planned = n.snapshots.get_indexer(snapshots)
        self.first, self.last = int(self.planned[0]), int(self.planned[-1])
        self.hours = np.nan_to_num(n.snapshot_weightings.generators.to_numpy(float), posinf=0)
        # As in PyPSA, snapshots that the horizon steps over take no time.
        self.stepped_over = np.zeros(len(self.labels), bool)
        self.stepped_over[self.first : self.last] = True
        self.stepped_over[self.planned] = False
        self.hours[self.stepped_over] = 0
        self.ends = self.hours.cumsum()
        self.begins = self.ends - self.hours

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def goes_on(self) -> bool:
        """Whether a later window can follow."""
        return self.last < len(self) - 1

    def position(self, moment: Any) -> int:
        """Of the last snapshot at or before `moment`; -1 or `len(self)` beyond the edges."""
        if moment in self.labels:
            return int(self.labels.get_loc(moment))
        following = int(self.labels.searchsorted(moment))
        return following if following == len(self) else following - 1

    def hour(self, moment: Any) -> float:
        """When the snapshot at `moment` begins. Beyond the edges, the clock counts."""
        position = self.position(moment)
        if 0 <= position < len(self):
            return float(self.begins[position])
        edge = 0 if position < 0 else -1
        distance = moment - self.labels[edge]
        if isinstance(self.labels, pd.DatetimeIndex):
            return float(self.begins[edge] + distance / _HOUR)
        step = (self.labels[-1] - self.labels[0]) / (len(self) - 1) if len(self) > 1 else 1
        return float(self.begins[edge] + distance / step * self.hours[edge])

    def last_covered(self, begin: Any, duration: float) -> np.ndarray:
        """By the hour at which an outage begins; `len(self)` if it outlasts the snapshots."""
        return np.searchsorted(self.ends, begin + duration * NEARLY)

    def finish(self, begin: float, duration: float) -> float:
        """The hour at which the asset is back."""
        last = int(self.last_covered(begin, duration))
        inside = last < len(self) and begin + duration > 0
        return float(self.ends[last]) if inside else begin + duration

    def not_before(self, hour: float) -> np.ndarray:
        return self.begins >= hour - _HAIR

    def on_cadence(self, every: float) -> np.ndarray:
        return np.abs(self.begins - every * np.round(self.begins / every)) <= _HAIR
