"""Bridges, cutsets and outage factors against networkx and against whole power flows."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

from pypsa_jumuc.grid import factors
from pypsa_jumuc.grid.factors import LoopFlows, OutageFactors
from pypsa_jumuc.grid.graph import Graph, overlapping_sets


def random_grid(seed, buses=12, chords=6):
    random = np.random.default_rng(seed)
    pairs = [(bus, random.integers(bus)) for bus in range(1, buses)]
    pairs += [random.choice(buses, 2, replace=False) for _ in range(chords)]
    return Graph(buses, *np.array(pairs).T), random.uniform(1, 9, len(pairs)), random


def true_bridges(graph, out):
    there = np.flatnonzero(graph.in_service(out))
    found = set(
        map(
            frozenset,
            nx.bridges(nx.MultiGraph(list(zip(graph.start[there], graph.end[there], strict=True)))),
        )
    )
    return [b for b in there if frozenset((graph.start[b], graph.end[b])) in found]


def power_flow(graph, susceptance, injection):
    incidence = np.eye(graph.buses)[graph.start] - np.eye(graph.buses)[graph.end]
    weighted = incidence * susceptance[:, None]
    return weighted @ np.linalg.pinv(incidence.T @ weighted) @ injection


@pytest.mark.parametrize("seed", range(5))
def test_bridges_and_cutsets_are_those_of_the_graph(seed):
    graph, _, random = random_grid(seed)
    for _ in range(20):
        out = random.choice(len(graph), random.integers(5), replace=False).tolist()
        bridges = true_bridges(graph, out)
        assert np.flatnonzero(graph.bridges(out)).tolist() == bridges
        for branch in bridges:
            cutset = graph.cutset(branch, out)
            assert branch in true_bridges(graph, cutset)
            assert not any(branch in true_bridges(graph, set(cutset) - {k}) for k in cutset)


@pytest.mark.parametrize("seed", range(5))
def test_outage_factors_give_the_flows_after_the_loss(seed):
    """A single circuit behaves as if the one branch that is out were in."""
    graph, reactance, random = random_grid(seed)
    circuits, injection = random.choice([1, 1, 2, 2.5], len(graph)), random.normal(0, 9, 12)
    injection -= injection.mean()
    meshed = np.flatnonzero(~graph.bridges())
    for out in [(), *zip(meshed)]:
        lost = np.flatnonzero((~graph.bridges() | (circuits > 1)) & graph.in_service(out))
        factors = outage_factors(graph, reactance, circuits, out, lost)
        before = power_flow(graph, graph.in_service(out) / reactance, injection)
        for column, branch in enumerate(lost):
            is_single = branch in true_bridges(graph, out) and circuits[branch] == 1
            left = 1.0 * graph.in_service(() if is_single else out)
            left[branch] = 1 - 1 / circuits[branch]
            counted = before + factors[:, column] * before[branch]
            counted[branch] *= left[branch]
            assert counted == pytest.approx(
                power_flow(graph, left / reactance, injection), abs=1e-7
            )


def test_a_bus_coupler_in_a_loop_passes_all_its_flow_round_the_loop():
    ring = Graph(5, np.array([0, 1, 2, 3, 3]), np.array([1, 2, 3, 0, 4]))
    reactance = np.array([1e-13, 0.3, 1e-13, 0.1, 1e-13])
    factors = outage_factors(ring, reactance, np.ones(5), (), np.arange(4))
    assert factors.tolist() == [[-1] * 4] * 4 + [[0] * 4]
    assert ring.bridges().tolist() == [False] * 4 + [True]


def test_overlapping_sets_are_all_that_share_a_row():
    table = np.random.default_rng(0).random((5, 6)) < 0.5
    every = (s for size in range(1, 7) for s in itertools.combinations(range(6), size))
    assert list(overlapping_sets(table)) == [s for s in every if table[:, s].all(axis=1).any()]


def lodf(graph, reactance, *rest):
    return OutageFactors(LoopFlows(graph, reactance), graph, reactance, *rest)


def outage_factors(graph, *rest):
    return lodf(graph, *rest).rows(np.arange(len(graph)))


def test_screening_never_understates_a_loss_and_the_cache_stays_bounded(monkeypatch):
    monkeypatch.setattr(factors, "_CACHED_NUMBERS", 2_000)
    monkeypatch.setattr(factors, "_NUMBERS_AT_A_TIME", 3_000)
    random, buses = np.random.default_rng(0), np.arange(100)
    graph = Graph(100, np.r_[buses, buses], np.r_[(buses + 1) % 100, (buses + 3) % 100])
    reactance, flows = random.uniform(0.1, 1, 200), random.normal(0, 100, (30, 200))
    loops = pickle.loads(pickle.dumps(LoopFlows(graph, reactance)))
    circuits = np.where(np.arange(200) % 9 == 0, 2.0, 1.0)
    # The last leaves branch 197 a bridge.
    for out in ((), (0, 7), (0, 99, 100)):
        lost = np.setdiff1d(np.arange(200), out)
        found = OutageFactors(loops, graph, reactance, circuits, out, lost)
        factor = found.rows(np.arange(200))
        factor[lost, np.arange(len(lost))] *= circuits[lost] > 1  # A lost branch carries nothing.
        exact, added = np.abs(factor * flows[:, None, lost]).max(axis=2), found.most_added(flows)
        assert (added >= exact - 1e-8).all()
        assert np.median(added - exact) <= 0.01 * np.abs(flows).max()
    assert len(loops._rows) == 10
