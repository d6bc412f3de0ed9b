"""A random study as plain data. The product sees its network; the referee sees only this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

UNITS = ("Generator", "Link", "Process")
BRANCHES = ("Line", "Transformer")

# As PyPSA and the manual state them. Any other attribute is unset by default.
_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(
        """p_min_pu e_min_pu marginal_cost marginal_cost_storage spill_cost stand_by_cost
        start_up_cost shut_down_cost min_up_time min_down_time down_time_before standing_loss
        inflow state_of_charge_initial e_initial phase_shift forecast_error curtailment_cost
        forced_outage_rate delay""".split(),  # noqa: SIM905
        0,
    ),
    **dict.fromkeys(
        """active sign p_max_pu e_max_pu s_max_pu efficiency efficiency_store efficiency_dispatch
        up_time_before tap_ratio num_parallel maintenance_allowed cyclic_delay""".split(),  # noqa: SIM905
        1,
    ),
    "e_sum_min": -inf,
    "e_sum_max": inf,
}


def at(value: Any, t: int) -> Any:
    """A number, or a series' entry. Series are arrays over all snapshots, and t is a position."""
    return value[t] if isinstance(value, np.ndarray) else value


@dataclass
class Asset:
    """Anything that `n.add()` takes. Names are unique across components."""

    component: str
    name: str
    given: dict[str, Any]

    def __getitem__(self, attribute: str) -> Any:
        return self.given.get(attribute, _DEFAULTS.get(attribute))

    def at(self, attribute: str, t: int, unset: Any = None) -> Any:
        value = at(self[attribute], t)
        return unset if value is None or value != value else value

    def but(self, **changes: Any) -> Asset:
        return Asset(self.component, self.name, self.given | changes)

    @property
    def is_there(self) -> bool:
        """A branch of a standard type with no circuits is as absent as an inactive asset."""
        return self["active"] and not (self["type"] and self["num_parallel"] == 0)


@dataclass(eq=False)
class Job:
    """The fields are the columns of a request table, with times as positions."""

    asset: Asset
    duration: float
    start: int | None = None
    events: int = 1
    share: float = 1.0
    """Of the asset's capacity that is lost."""
    cost: float | np.ndarray = 0.0
    shift_cost: float = 0.0
    earliest: int | None = None
    latest: int | None = None
    crews: float = 1.0
    crew: str | None = None
    group: str | None = None
    together: str | None = None
    after: Job | None = None
    follows: Job | None = None
    fixed: bool = False
    start_every: float | None = None
    gap_after: float | None = None
    spacing: float | None = None
    skip_cost: float | None = None


@dataclass(frozen=True)
class UserRule:
    """One `extra_functionality`, said twice: on the linopy model, and on the referee's program."""

    words: str
    on_model: Callable[..., Any]
    on_program: Callable[..., Any]
    needs_plugin: bool = False
    """It reads variables that plain PyPSA lacks."""
    loosens: bool = False
    """It waives a limit, which `validate()` cannot know."""


@dataclass
class Case:
    seed: int
    length: int
    window: range
    """The snapshots to plan."""
    weightings: dict[str, np.ndarray]
    assets: list[Asset] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    user_rules: list[UserRule] = field(default_factory=list)
    dated: bool = True
    """The snapshots are timestamps, not integers."""
    jobs_in_table: bool = False
    """The jobs go through `add_requests()`, not into attributes."""
    past_solved_by: str | None = None
    """"plugin" or "pypsa", if the snapshots before the window have results."""
    piece_length: int | None = None
    """The horizon is planned as a year is, in pieces of so many snapshots."""
    money: float = 1
    """What the product is told for one unit of the usual currency: 1e-6 for millions."""
    power: float = 1
    """What it is told for one MW: 1e-3 for GW."""
    features: list[str] = field(default_factory=list)

    def add(self, component: str, name: str, **given: Any) -> Asset:
        self.assets.append(Asset(component, name, given))
        return self.assets[-1]

    def active(self, *components: str) -> list[Asset]:
        return [a for a in self.assets if a.component in components and a.is_there]

    def committable(self) -> list[Asset]:
        return [unit for unit in self.active(*UNITS) if unit["committable"]]

    def option(self, name: str, t: int) -> Any:
        return at(self.options.get(name), t)

    @property
    def hours(self) -> np.ndarray:
        return self.weightings["generators"]

    def clock(self, t: int) -> float:
        """Hours from the first snapshot to the start of t. Beyond the ends, a step is an hour."""
        inside = min(max(t, 0), self.length)
        return float(self.hours[:inside].sum()) + t - inside

    def __str__(self) -> str:
        def job(j: Job) -> str:
            named = {"asset": j.asset.name, "after": j.after and j.after.asset.name}
            usual = vars(Job(j.asset, 0))
            told = {k: named.get(k, v) for k, v in vars(j).items() if v is not usual[k]}
            return f"Job on {j.asset.name} {told}"

        lines = [
            f"Seed {self.seed}: {', '.join(self.features)}",
            f"Window {self.window} of {self.length}, past solved by {self.past_solved_by}",
            f"Weightings {self.weightings}",
            f"The product sees money times {self.money:g} and power times {self.power:g}",
            *(f"{a.component} {a.name} {a.given}" for a in self.assets),
            *map(job, self.jobs),
            *(f"User rule: {rule.words}" for rule in self.user_rules),
            f"Options {self.options}",
        ]
        return "\n".join(lines)
