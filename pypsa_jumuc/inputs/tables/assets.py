"""The asset that a cell names, and the MW that it loses."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import pypsa

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.job_table import asset_sizes
from pypsa_jumuc.inputs.schema import MAINTAINED, UNITS
from pypsa_jumuc.inputs.tables.sheet import clean
from pypsa_jumuc.inputs.tables.vocabulary import as_word

Asset = tuple[str, str]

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


class Assets:
    def __init__(self, n: pypsa.Network) -> None:
        self.all = [(c, name) for c in MAINTAINED for name in n.c[c].static.index]
        self._sizes = {c: asset_sizes(n, c) for c in MAINTAINED if len(n.c[c].static)}
        self._alike: dict[str, list[Asset]] = defaultdict(list)
        for asset in self.all:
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
        return [asset for asset in matches if asset[0] in UNITS] or matches

    def find(self, cell: Any, component: str | None = None) -> Asset:
        text, matches = values.as_text(cell), self.meant(cell, component)
        if len(matches) == 1:
            return matches[0]
        if matches:
            options = " or ".join(f"'{':'.join(asset)}'" for asset in matches)
            raise ValueError(f"'{text}' names more than one asset. Write {options}.")
        # Looking for a near name is slow, and only the first faults are shown.
        self._misses += 1
        near = [a for a in self.all if component in (None, a[0])]
        kind = component or "generator, storage, link or branch"
        return values.find_unit(
            text, near if self._misses <= _MOST_SUGGESTIONS else [], f"a {kind} of the network"
        )

    def reference(self, asset: Asset) -> str:
        """The shortest text that names it."""
        return asset[1] if self.matches(asset[1]) == [asset] else ":".join(asset)

    def size(self, asset: Asset) -> float:
        return float(self._sizes[asset[0]][asset[1]])


def lost_megawatts(given: dict[str, tuple[float, bool]], size: float) -> float:
    """From the columns on power, each an amount and whether that is a share. NaN stands for all."""
    installed = given["installed"][0] if "installed" in given else size
    losses = {}
    for column in ("unavailable", "pu", "available"):
        if column in given:
            amount, is_share = given[column]
            is_share = is_share or column == "pu"
            whole = 1.0 if is_share else installed
            if amount > whole * (1 + 1e-9):
                limit = "100 %" if is_share else f"the {whole:g} MW of the asset"
                raise ValueError(f"{column} is more than {limit}")
            lost = whole - amount if column == "available" else amount
            if math.isnan(size) and (lost == whole or (column == "available" and amount == 0)):
                return math.nan
            losses[column] = lost * size if is_share else lost
    if not losses:
        return math.nan
    if math.isnan(size):
        raise ValueError("a store is out wholly or not at all. Leave the lost MW empty")
    if max(losses.values()) - min(losses.values()) > _ROUNDING_MW:
        told = " and ".join(f"{lost:g} MW by {column}" for column, lost in losses.items())
        raise ValueError(f"the loss is {told}. Give only one of them")
    lost = next(iter(losses.values()))
    return math.nan if math.isclose(lost, size) or size < lost <= installed else lost
