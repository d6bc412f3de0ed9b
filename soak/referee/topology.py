"""What is joined to what, from the graph alone."""

from __future__ import annotations

from soak.case import BRANCHES, Asset, Case

# The share of each asset, by name, that its outages leave in one snapshot.
Left = dict[str, float]


def island(bus: str, branches: list[Asset]) -> set[str]:
    reached, size = {bus}, 0
    while size < len(reached):
        size = len(reached)
        for branch in branches:
            if reached & (ends := {branch["bus0"], branch["bus1"]}):
                reached |= ends
    return reached


def without(branches: list[Asset], *removed: Asset) -> list[Asset]:
    names = {branch.name for branch in removed}
    return [branch for branch in branches if branch.name not in names]


def is_bridge(branch: Asset, branches: list[Asset]) -> bool:
    """Whether no other of these branches join its ends. It need not be among them."""
    return branch["bus1"] not in island(branch["bus0"], without(branches, branch))


def listed(case: Case) -> list[Asset]:
    """The branches whose loss a dispatch must survive."""
    names = case.options.get("contingencies", [])
    return [branch for branch in case.active(*BRANCHES) if names == "all" or branch.name in names]


def jointly_exposed(case: Case, left: Left) -> set[str]:
    """The listed circuits that the outages make bridges, without any that does so alone."""
    grid = case.active(*BRANCHES)
    out = [branch for branch in grid if left[branch.name] == 0]
    exposed = set()
    for circuit in listed(case):
        if circuit["num_parallel"] <= 1 and not is_bridge(circuit, grid):
            harmless = [other for other in out if not is_bridge(circuit, without(grid, other))]
            if is_bridge(circuit, without(grid, *harmless)):
                exposed.add(circuit.name)
    return exposed
