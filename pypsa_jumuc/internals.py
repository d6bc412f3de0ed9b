"""Every use of a name that PyPSA keeps private. tests/test_internals.py fails when one changes."""

from __future__ import annotations

import functools
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import pypsa

# Copying detaches the user's model for a moment, and warning filters are global.
_ONE_AT_A_TIME = threading.RLock()
_AFTER_SOLVING: WeakKeyDictionary[Any, Callable[[pypsa.Network], None]] = WeakKeyDictionary()


@contextmanager
def quiet_pypsa() -> Iterator[None]:
    """Hides PyPSA's notes on our private copies, which the user could not act on."""
    logger = logging.getLogger("pypsa")
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="pypsa")
        level = logger.level
        logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
        try:
            yield
        finally:
            logger.setLevel(level)


def private_copy(n: pypsa.Network) -> pypsa.Network:
    """A copy without the linopy model; PyPSA cannot copy one that a solver is attached to."""
    with quiet_pypsa():
        model, n._model = n._model, None
        try:
            return n.copy()
        finally:
            n._model = model


def objective(n: pypsa.Network) -> float | None:
    """`n.objective`, without its warning on a network that is not solved."""
    return n._objective


def set_objective(n: pypsa.Network, value: float | None) -> None:
    """Marks `n` as solved at this cost, or with None as not solved. Any older model goes."""
    n._model, n._objective = None, value
    n._objective_constant = None if value is None else 0.0


def cycle_basis(graph: Any) -> list[list[Any]]:
    """The cycles that PyPSA writes Kirchhoff's law on, each as the nodes of a networkx graph."""
    # Imported late: on a PyPSA that has moved it, only the direct builder is lost.
    from pypsa.network.graph import bfs_refined_cycle_basis

    return bfs_refined_cycle_basis(graph)


def after_solving(model: Any, action: Callable[[pypsa.Network], None]) -> None:
    """Calls `action` each time that PyPSA has put a solution of this model on its network.

    An `extra_functionality` runs before the solve, and PyPSA has no hook after it. So on first use
    this wraps its last step, which stays as it was for all other models.
    """
    from pypsa.optimization.optimize import OptimizationAccessor as accessor

    with _ONE_AT_A_TIME:
        _AFTER_SOLVING[model] = action
        if hasattr(original := accessor.post_processing, "runs_jumuc_actions"):
            return

        @functools.wraps(original)
        def post_processing(self: Any, *arguments: Any, **keywords: Any) -> None:
            original(self, *arguments, **keywords)
            if self._n._model in _AFTER_SOLVING:
                _AFTER_SOLVING[self._n._model](self._n)

        vars(post_processing)["runs_jumuc_actions"] = True
        accessor.post_processing = post_processing
