"""The grid's lazy rows against flows that are solved topology by topology."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from pypsa_jumuc.grid.contingencies import Contingencies
from pypsa_jumuc.grid.flow_limits import FlowModel
from pypsa_jumuc.grid.graph import Graph
from pypsa_jumuc.grid.monitor import Monitor
from pypsa_jumuc.mip.program import selection
from pypsa_jumuc.uncertainty.budget_set import BudgetSet

# A ring of four with a chord and a parallel line, and a spur.
ENDS = np.array([[0, 1, 2, 3, 0, 0, 3], [1, 2, 3, 0, 2, 1, 4]])
BRANCHES = ENDS.shape[1]


def power_flow(reactance, injection, out=()):
    incidence = np.eye(5)[ENDS[0]] - np.eye(5)[ENDS[1]]
    weighted = incidence * (~np.isin(np.arange(BRANCHES), out) / reactance)[:, None]
    return weighted @ np.linalg.pinv(incidence.T @ weighted) @ injection


def draw(seed):
    rng = np.random.default_rng(seed)
    injection = rng.normal(0, 30, (5, 7))
    return rng.uniform(1, 5, BRANCHES), injection - injection.mean(axis=0)


def secured(reactance, rating):
    """One hour. The flows are the recourse columns, and x takes the chord out."""
    out, hour = sparse.csr_array(selection(np.array([4]), BRANCHES).T), np.ones((1, BRANCHES))
    security = Contingencies(
        Graph(5, *ENDS),
        reactance,
        np.ones(BRANCHES),
        np.arange(BRANCHES - 1),
        rating * hour,
        200 * hour,
        out,
        0 * out,
    )
    return FlowModel.of_columns(np.arange(BRANCHES)[None], BRANCHES, 6, security)


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_breaks_a_limit_exactly_when_some_vertex_does(seed):
    reactance, injection = draw(seed)
    errors = BudgetSet(np.ones((1, 3, 2)), np.zeros(3, dtype=int), np.array([[1.0]]))
    flows = power_flow(reactance, injection, (4,))
    response = sparse.csr_array(flows[:, 1:])
    worst = max(
        np.abs(power_flow(reactance, injection[:, 0] + vertex, (4, lost))).max()
        for vertex, lost in itertools.product([0, *injection[:, 1:].T], (0, 1, 2, 3, 5))
    )
    for rating, broken in ((worst + 1e-3, False), (worst - 1e-3, True)):
        monitor = Monitor(secured(reactance, rating), np.ones(1))
        keys = monitor.broken_by_rule(flows[:, 0], lambda rows: rows @ response, errors, [0], 1e-6)
        assert bool(keys.size) == broken


def test_a_limit_binds_in_its_own_topology_alone():
    grid = secured(draw(0)[0], rating=10)
    limits = grid.limits(Monitor(grid, np.ones(1)).all_limits([0]))
    own, other = (limits.upper - limits.on_x @ np.array([x]) for x in (1.0, 0.0))
    assert own == pytest.approx(10)
    assert (other >= abs(limits.on_y) @ np.full(BRANCHES, 200.0) - 1e-6).all()
