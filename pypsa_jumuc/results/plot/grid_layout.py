"""Where the buses and branches lie on a map."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES

DRAWN = (*BRANCHES, "Link")
_PARALLEL_GAP = 0.016
_DEGREES = 4326


def has_coordinates(n: pypsa.Network) -> bool:
    return len(_placed_buses(n).drop_duplicates()) > 1


class GridLayout:
    """It needs `has_coordinates`. Positions are in the network's own x and y."""

    def __init__(self, n: pypsa.Network) -> None:
        self.buses = _placed_buses(n)
        latitude = self.buses.y.abs()
        is_globe = n.srid == _DEGREES and latitude.max() < 85
        self.aspect = 1 / np.cos(np.radians(latitude.mean())) if is_globe else 1.0
        """How much longer a unit of y is than one of x."""
        self.span = float((np.ptp(self.buses.to_numpy(), axis=0) * [1, self.aspect]).max())

        table = pd.concat({c: values.active(n, c)[["bus0", "bus1"]] for c in DRAWN})
        ends = np.stack([self.buses.reindex(table[end]).to_numpy() for end in table], axis=1)
        # A transformer within one site is a point, but a link there is a unit and no branch.
        is_unit = (ends[:, 0] == ends[:, 1]).all(axis=1) & table.index.isin(["Link"], level=0)
        drawn = np.isfinite(ends).all(axis=(1, 2)) & ~is_unit
        self.branches = table.index[drawn]
        self.segments = self._side_by_side(ends[drawn])
        """By branch, end, and x or y."""

    def along(self, share: float) -> np.ndarray:
        """A point on each branch."""
        return (1 - share) * self.segments[:, 0] + share * self.segments[:, 1]

    def _side_by_side(self, ends: np.ndarray) -> np.ndarray:
        """Parallel branches would hide each other."""
        ends = np.array([sorted(pair) for pair in ends.tolist()]).reshape(-1, 2, 2)
        routes = pd.DataFrame(ends.reshape(-1, 4)).groupby([0, 1, 2, 3])[0]
        rank = (routes.cumcount() - (routes.transform("size") - 1) / 2).to_numpy()
        east, north = (ends[:, 1] - ends[:, 0]).T
        angle = np.arctan2(north * self.aspect, east)
        across = np.c_[-np.sin(angle), np.cos(angle) / self.aspect]
        gap = self.span * min(_PARALLEL_GAP, 0.15 / np.sqrt(len(self.buses)))
        return ends + (gap * rank[:, None] * across)[:, None]


def _placed_buses(n: pypsa.Network) -> pd.DataFrame:
    buses = n.c["Bus"].static[["x", "y"]].astype(float)
    buses = buses[np.isfinite(buses).all(axis=1)]
    # The origin is also PyPSA's default, as for the inner bus of a battery.
    at_origin = (buses == 0).all(axis=1)
    others = buses[~at_origin]
    is_far = np.hypot(*others.abs().min()) > np.hypot(*(others.max() - others.min()))
    return others if is_far and len(others.drop_duplicates()) > 2 else buses
