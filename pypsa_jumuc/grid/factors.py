"""Line outage distribution factors (LODF), from the cycles of the grid.

The cycle form (Ronellenfitsch, Manik, Hörsch, Brown and Witthaut, 2017) never divides by a
reactance, so bus couplers cost it no accuracy, and a bridge gets exact zeros.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_jumuc.grid.graph import Graph


def outage_factors(
    graph: Graph, reactance: np.ndarray, circuits: np.ndarray, out: Sequence[int], lost: np.ndarray
) -> np.ndarray:
    """By (branch, one of `lost`): what the branch's flow gains per MW that the lost one carried.

    A branch of several `circuits` loses one. Its own factor then counts towards its whole rating.
    A single circuit that `out` has made a bridge is rerouted as if the branches that could take
    its flow were in service, so that no outage loosens a limit.
    """
    restored: dict[tuple[int, ...], list[int]] = {}
    is_cut = graph.bridges(out) & (circuits <= 1)
    for column, branch in enumerate(lost.tolist()):
        still_out = tuple(out)
        if is_cut[branch]:
            island = graph.islands([*out, branch])
            still_out = tuple(k for k in out if island[graph.start[k]] == island[graph.end[k]])
        restored.setdefault(still_out, []).append(column)

    factors = np.zeros((len(graph), len(lost)))
    for still_out, columns in restored.items():
        own, x = lost[columns], reactance[lost[columns]]
        diagonal = own, np.arange(len(own))
        response = _loop_flows(graph, reactance, still_out, own)
        share = 1 / np.maximum(circuits[own], 1)
        remaining = 1 - share + share * x * response[diagonal]
        response *= -share * x / remaining
        response[diagonal] = np.where(share < 1, 1 / remaining, 0) - 1
        factors[:, columns] = response
    return factors.round(11)


def _loop_flows(
    graph: Graph, reactance: np.ndarray, out: Sequence[int], driven: np.ndarray
) -> np.ndarray:
    """By (branch, one of `driven`): the flow that a unit phase shift in that one drives."""
    cycles = graph.cycles(np.abs(reactance), out)
    if not cycles.shape[0]:
        return np.zeros((len(graph), len(driven)))
    cycles = sparse.diags_array((abs(cycles) @ np.abs(reactance)) ** -0.5) @ cycles
    loops = splu((cycles @ sparse.diags_array(reactance) @ cycles.T).tocsc())
    return cycles.T @ loops.solve(cycles[:, driven].toarray())
