"""Everything that one call plans for, read once from the network and the options, and checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.inputs import network, timeline
from pypsa_jumuc.inputs.capacity import Accreditation
from pypsa_jumuc.inputs.forecasts import Forecast
from pypsa_jumuc.inputs.joblist.job_table import Requests
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.options import Options
from pypsa_jumuc.inputs.past import Past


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
    joint_exposure_hours: float | None = None
    """For how long jobs may together leave branches as single circuits. None bars that outright."""

    @property
    def forecasts(self) -> dict[str, Forecast]:
        return {"Load": self.loads, "Generator": self.sources}

    def network_copy(self) -> pypsa.Network:
        """A network to build a model on."""
        return network.copy_of(self.network)

    def first_start_after(self, last: Any, hours: float) -> np.ndarray:
        """The first position that begins `hours` or more after the end of position `last`."""
        return timeline.first_start_after(self.hours, last, hours)
