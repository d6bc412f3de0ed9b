"""Everything that one call plans for, read once from the network and the options, and checked."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes import timeline
from pypsa_jumuc.joblist.job_table import Requests
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.options import Options
from pypsa_jumuc.study import network, past
from pypsa_jumuc.study.capacity import Accreditation
from pypsa_jumuc.study.forecasts import Forecast
from pypsa_jumuc.study.past import InitialState, Past


@dataclass(frozen=True)
class EnergyLimit:
    """`sum(rates * variables) sense constant`."""

    name: str
    rates: dict[str, pd.DataFrame]
    """By variable; each by snapshot and asset."""
    sense: str
    constant: float
    price: float | None = None
    """If set, each unit of the sum costs this, and the limit does not hold."""

    def within(self, part: slice) -> EnergyLimit:
        return replace(self, rates={name: table.iloc[part] for name, table in self.rates.items()})


@dataclass(frozen=True)
class Study:
    network: pypsa.Network
    """Private and never changed. It has these snapshots only, no results, its standard types
    applied, and the state before the horizon in its static attributes."""
    options: Options
    money: float
    """The worth, in the user's currency, of the unit that all costs here count in. Only `options`
    and `requests` are as the user gave them."""
    snapshots: pd.Index
    hours: np.ndarray
    """The length of each snapshot."""
    weights: np.ndarray
    """The weight of each snapshot in the objective."""
    past: Past
    requests: Requests
    """The whole job table."""
    jobs: list[Job]
    """What this horizon has to do of it."""
    left_out: dict[str, str]
    """Why a row of the job table, or the rest of its events, is not among `jobs`."""
    loads: Forecast
    sources: Forecast
    accreditation: Accreditation
    limits: dict[str, Any]
    """The options of the rules that are set, as the rules have read them. An array in here has an
    entry for each snapshot."""
    contingencies: list[tuple[str, str]]
    emergency: dict[str, pd.DataFrame]
    """The ratings after a contingency, per unit, by component."""
    single_circuit_cost: float
    spill_cost: float
    cost_segments: int
    """Into how many parts tangents divide the range of a quadratic cost."""
    joint_exposure_hours: float | None = None
    """For how long jobs may together leave branches as single circuits. None bars that outright."""
    cost_reach: float = 0.0
    """The output that those tangents have to reach, if it is above twice the peak load."""
    shares: tuple[EnergyLimit, ...] = ()
    """In a part of a horizon, these stand in for the limits on the whole."""

    @property
    def forecasts(self) -> dict[str, Forecast]:
        return {"Load": self.loads, "Generator": self.sources}

    @property
    def worst_error(self) -> np.ndarray:
        """By snapshot: the most MW that the errors can add to the net load."""
        loads, sources = (
            forecast.most_in_sum(self.accreditation.draw(self.network, component))
            for component, forecast in self.forecasts.items()
        )
        return (loads + sources).to_numpy()

    def network_copy(self) -> pypsa.Network:
        """A network to build a model on."""
        return network.copy_of(self.network)

    def first_start_after(self, last: Any, hours: float) -> np.ndarray:
        """The first position that begins `hours` or more after the end of position `last`."""
        return timeline.first_start_after(self.hours, last, hours)

    def cut(self, part: Any, state: InitialState | None = None, jobs: Iterable[Job] = ()) -> Study:
        """The piece starts from `state`, which `past.state_after` gives; else as the study does.

        `part` is a slice, or some positions. `jobs` count in the piece's positions. Limits over the
        whole horizon, such as `e_sum_max`, are for the caller to share out.
        """
        snapshots = self.snapshots[part]
        private = network.inputs_of(self.network, snapshots)
        past.start_from(private, state or {})

        def rows(owner: Any) -> dict[str, Any]:
            """All fields with a row for each snapshot."""
            return {
                name: value.iloc[part] if isinstance(value, pd.DataFrame) else value[part]
                for name, value in vars(owner).items()
                if isinstance(value, np.ndarray | pd.DataFrame)
            }

        return replace(
            self,
            **rows(self),
            network=private,
            snapshots=snapshots,
            jobs=list(jobs),
            limits=limits_in(self.limits, part),
            loads=replace(self.loads, **rows(self.loads)),
            sources=replace(self.sources, **rows(self.sources)),
            emergency={component: table.iloc[part] for component, table in self.emergency.items()},
        )


def segments_for(gap: float) -> int:
    """Tangents then miss at most the share `gap` of a quadratic cost at full output."""
    return min(math.ceil(0.5 / math.sqrt(gap)), tuning.COST_SEGMENTS[0])


def limits_in(limits: Any, part: Any) -> Any:
    """Cuts each series among the rules' options, as read or as stored, to some snapshots."""
    if isinstance(limits, dict):
        return {name: limits_in(value, part) for name, value in limits.items()}
    return limits[part] if isinstance(limits, np.ndarray | list) else limits
