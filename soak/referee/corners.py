"""The corners of the uncertainty set, one snapshot at a time."""

from __future__ import annotations

from itertools import permutations, product

from soak.case import Asset, Case
from soak.referee.program import Key

Scenario = dict[Key, float]

_BUDGETS = {"Load": "load_budget", "Generator": "renewable_budget"}


def forecast(asset: Asset, t: int) -> float:
    if asset.component == "Load":
        return asset.at("p_set", t)
    return asset.at("p_max_pu", t) and asset.at("p_max_pu", t) * asset["p_nom"]


def _stated_width(asset: Asset, side: str, t: int) -> tuple[float | None, float]:
    """In MW if it is given so, and as a share."""
    share = asset.at(f"forecast_error_{side}", t, asset.at("forecast_error", t))
    return asset.at(f"forecast_error_{side}_mw", t), share


def is_uncertain(case: Case, asset: Asset) -> bool:
    widths = (_stated_width(asset, side, t) for side in ("up", "down") for t in case.window)
    return any(share if mw is None else mw for mw, share in widths)


def _reach(asset: Asset, t: int) -> tuple[float, float]:
    """The change in MW at the full error away from zero, and at the one towards it."""
    value = forecast(asset, t)
    up, down = (
        (share and abs(value) * share) if mw is None else mw
        for mw, share in (_stated_width(asset, side, t) for side in ("up", "down"))
    )
    if up and asset.component == "Generator":
        up = min(up, asset["p_nom"] - value)
    away = -1 if value < 0 else 1
    return away * up, -away * min(down, abs(value))


def _corners(case: Case, component: str, t: int) -> list[Scenario]:
    assets = [a for a in case.active(component) if is_uncertain(case, a)]
    budget = case.option(_BUDGETS[component], t)
    moving = [(("realised", a.name, t), _reach(a, t)) for a in assets if any(_reach(a, t))]
    budget = min(0.2 * len(assets) if budget is None else budget, len(moving))
    sizes = [1.0] * int(budget) + [budget % 1] * bool(budget % 1)
    centre = {("realised", a.name, t): forecast(a, t) for a in assets}
    found = {}
    for chosen in permutations(moving, len(sizes)):
        for changes in product(*(reach for _, reach in chosen)):
            corner = dict(centre)
            for (key, _), change, size in zip(chosen, changes, sizes, strict=True):
                corner[key] += size * change
            found[tuple(corner.values())] = corner
    return list(found.values())


def corners(case: Case, t: int) -> list[Scenario]:
    """The realised MW of each uncertain asset. The cost is convex, so the worst is among these."""
    return [a | b for a, b in product(_corners(case, "Load", t), _corners(case, "Generator", t))]
