"""Imports point down, and one name means one class."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import pypsa_jumuc

PACKAGE = Path(pypsa_jumuc.__file__).parent
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}
# From the bottom up. Each may import only those before it.
ORDER = """
    errors options signatures cores naming digest files internals stored tuning mip attributes
    examples joblist jobs tables uncertainty grid study adequacy robust rules intake model
    validation results execution scheduling replanning decomposition api plots accessor cli
    __init__ __main__
""".split()  # noqa: SIM905


def imported_by(tree):
    """The dotted names of all that a module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def parts_used_by(part):
    trees = (tree for module, tree in TREES.items() if module[0] == part)
    names = [name for tree in trees for name in imported_by(tree)]
    return {name[1] for name in names if name[0] == "pypsa_jumuc" and name[1:]} & set(ORDER)


def test_every_part_has_its_place():
    assert {module[0] for module in TREES} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_imports_point_down(part):
    assert parts_used_by(part) <= set(ORDER[: ORDER.index(part) + 1])


def test_the_algorithm_knows_nothing_of_networks():
    core = {"mip", "grid", "robust"}
    assert set().union(*map(parts_used_by, core)) <= core | {"errors", "tuning", "uncertainty"}
    trees = (tree for module, tree in TREES.items() if module[0] in core)
    assert "pypsa" not in {name[0] for tree in trees for name in imported_by(tree)}


def test_the_validator_shares_nothing_with_the_planner():
    assert parts_used_by("validation") <= {"validation", "errors", "internals", "stored"}


def test_one_name_means_one_class():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
