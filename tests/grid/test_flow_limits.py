"""The grid's lazy rows against flows that are solved topology by topology."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from pypsa_jumuc import tuning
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
@pytest.mark.parametrize("few_slopes", [0, 1000])
def test_a_rule_breaks_a_limit_exactly_when_some_vertex_does(seed, few_slopes, monkeypatch):
    monkeypatch.setattr("pypsa_jumuc.grid.monitor._FEW_SLOPES", few_slopes)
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


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("near", [2, 7])
def test_a_limit_is_exact_in_its_own_topology_and_holds_in_all(seed, near, monkeypatch):
    monkeypatch.setattr(tuning, "NEAR_OUTAGES", near)
    rng, ring = np.random.default_rng(seed), np.arange(10)
    graph = Graph(10, np.r_[ring, ring[:6]], np.r_[(ring + 1) % 10, (ring[:6] + 3) % 10])
    count, may_open = len(graph), rng.choice(len(graph), 6, replace=False)
    out = sparse.csr_array(selection(may_open, count).T)
    most = rng.uniform(50, 200, (1, count))
    rating = most * rng.choice([0.9, 1, 1.2], count, p=[0.1, 0.3, 0.6])
    circuits, every = rng.choice([1.0, 2.0], count, p=[0.8, 0.2]), np.arange(count)
    reactance = rng.uniform(0.1, 5, count)
    security = Contingencies(graph, reactance, circuits, every, rating, most, out, 0 * out)
    branch, lost = np.indices((count, count)).reshape(2, -1)

    def factors_at(x):
        known, table = security.factors(security.topologies(x)[0]), np.zeros((count, count))
        table[:, known.lost] = known.rows(every)
        return table[branch, lost]

    own = 1.0 * (rng.random(6) < 0.25)
    number = security.topologies(own)[0]
    there = np.isin(lost, security.factors(number).lost) & (branch != lost)
    column = np.searchsorted(security.factors(number).lost, lost[there])
    _, factor, on_x, upper = security.rows(0 * column + number, column, branch[there], 0 * column)
    assert upper - on_x @ own == pytest.approx(rating[0, branch[there]])
    assert (abs(on_x).sum(axis=1) < np.abs(factor) * most[0, lost[there]]).any()
    for x in map(np.array, itertools.product([0.0, 1.0], repeat=6)):
        left = most[0] * (1 - out @ x)
        # The corners of what the two flows may be there, from the limits that truly apply.
        true, own_most, lost_most = factors_at(x)[there], left[branch[there]], left[lost[there]]
        limit = np.where(lost_most > 0, rating[0, branch[there]], np.inf)
        kinks = np.divide(limit - own_most, true, out=0 * true, where=true != 0)
        for carried in (lost_most, -lost_most, kinks.clip(-lost_most, lost_most)):
            flow = np.minimum(own_most, limit - true * carried)
            excess = flow + factor * carried + on_x @ x - upper
            assert (excess[flow >= -own_most] <= 1e-6).all()
