"""The private names of PyPSA that we use still mean what internals.py takes them to mean."""

import re
from pathlib import Path

import networkx as nx
from networks import one_bus

from pypsa_jumuc import internals

MOVED = "PyPSA has changed a private name: mend pypsa_jumuc/internals.py"


def test_the_objective_and_the_model():
    n = one_bus([5])
    n.add("Generator", "plant", bus="a", p_nom=10, marginal_cost=2)
    assert {"_model", "_objective", "_objective_constant"} <= set(vars(n)), MOVED
    assert internals.objective(n) is None, MOVED
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert internals.objective(n) == n.objective == 10, MOVED

    model, copy = n.model, internals.private_copy(n)
    assert n.model is model and vars(copy)["_model"] is None, MOVED
    internals.set_objective(copy, 7.0)
    assert (copy.is_solved, copy.objective, copy.objective_constant) == (True, 7, 0), MOVED
    internals.set_objective(copy, None)
    assert not copy.is_solved, MOVED


def test_the_cycle_basis():
    cycles = internals.cycle_basis(nx.Graph(["ab", "bc", "ca", "cd"]))
    assert [sorted(cycle) for cycle in cycles] == [list("abc")], MOVED


def test_no_other_module_reaches_into_a_network_or_a_model():
    private = re.compile(r"\b(?:n|m|c|network|copy|worst|model)\._[a-z]|from pypsa\.\w+\.")
    package = Path(internals.__file__).parent
    assert [
        f"{path.relative_to(package)}: {line.strip()}"
        for path in package.rglob("*.py")
        for line in path.read_text(encoding="utf-8").splitlines()
        if path.name != "internals.py" and private.search(line)
    ] == []
