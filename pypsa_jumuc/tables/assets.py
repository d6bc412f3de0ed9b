"""The asset that a cell names, and the share that it loses."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED, UNITS
from pypsa_jumuc.errors import suggestion
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.tables.sheet import clean
from pypsa_jumuc.tables.titles import as_word

_COMPONENTS = {
    component.casefold() + plural: component
    for component in MAINTAINED
    for plural in ("", "s", "es")
}
_MOST_SUGGESTIONS = 50
_ROUNDING_MW = 0.51


def component_of(cell: Any) -> str | None:
    return _COMPONENTS.get(as_word(cell).replace("_", ""))


def _loose(name: str) -> str:
    name = clean(name).casefold().removeprefix("'").replace("’", "'")
    return name.lstrip("0") if name.isdigit() else name


class AssetFinder:
    """Finds one of `assets` by a name as it stands in a table. `kind` says what they are."""

    def __init__(self, assets: list[Asset], kind: str) -> None:
        self.names, self._all, self._kind = [name for _, name in assets], assets, kind
        self._alike: dict[str, list[Asset]] = defaultdict(list)
        for asset in assets:
            for spelling in (asset[1], ":".join(asset)):
                self._alike[_loose(spelling)].append(asset)
        self._misses = 0

    def matches(self, cell: Any, component: str | None = None) -> list[Asset]:
        """An exact name wins; then one that differs in case, spacing or a spreadsheet's habits."""
        text = values.as_text(cell)
        alike = [a for a in self._alike.get(_loose(text), []) if component in (None, a[0])]
        return [asset for asset in alike if asset[1] == text] or alike

    def meant(self, cell: Any, component: str | None = None) -> list[Asset]:
        """A name that a unit shares with a branch or a storage means the unit."""
        matches = self.matches(cell, component)
        return [asset for asset in matches if asset[0] in (*UNITS, "Load")] or matches

    def find(self, cell: Any, component: str | None = None) -> Asset:
        """Raises ValueError, with advice, unless it names exactly one."""
        text, matches = values.as_text(cell), self.meant(cell, component)
        if len(matches) == 1:
            return matches[0]
        if matches:
            options = " or ".join(f"'{':'.join(asset)}'" for asset in matches)
            raise ValueError(f"'{text}' names more than one asset. Write {options}.")
        # Looking for a near name is slow, and only the first faults are shown.
        self._misses += 1
        near = (name for kind, name in self._all if component in (None, kind))
        hint = suggestion(text, near) if self._misses <= _MOST_SUGGESTIONS else ""
        kind = f"a {component} of the network" if component else self._kind
        raise ValueError(f"'{text}' is not {kind}.{hint}")


def lost_share(given: dict[str, tuple[float, bool]], size: float) -> float:
    """From the columns on power, each an amount and whether that is a share."""
    installed = given["installed"][0] if "installed" in given else size
    losses = {}
    for column in filter(given.__contains__, ("unavailable", "pu", "available")):
        amount, is_share = given[column]
        is_share = is_share or column == "pu"
        whole = 1.0 if is_share else installed
        if amount > whole * (1 + 1e-9):
            limit = "100 %" if is_share else f"the {whole:g} MW of the asset"
            raise ValueError(f"{column} is more than {limit}")
        lost = whole - amount if column == "available" else amount
        is_all = amount == 0 if column == "available" else lost == whole
        if not math.isfinite(size) and is_all:
            return 1.0
        losses[column] = lost * size if is_share else lost
    if not losses:
        return 1.0
    if not math.isfinite(size):
        what = "a store" if math.isnan(size) else "an asset of unlimited size"
        raise ValueError(f"{what} is out wholly or not at all. Leave the lost MW empty")
    if max(losses.values()) - min(losses.values()) > _ROUNDING_MW:
        told = " and ".join(f"{lost:g} MW by {column}" for column, lost in losses.items())
        raise ValueError(f"the loss is {told}. Give only one of them")
    lost = next(iter(losses.values()))
    return 1.0 if lost >= size * (1 - 1e-9) else lost / size
