"""Builds the linopy model on a copy of the network: PyPSA's part, the user's, then ours."""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pypsa
from linopy import Model

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model import angles, commitment, dispatch, maintenance, reserve
from pypsa_jumuc.model.compact import Layout, read_compact_form
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.elimination import above_minimum, eliminate

# Copying detaches the user's model for a moment, and warning filters are global.
_ONE_BUILD_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class BuiltModel:
    network: pypsa.Network
    """A private copy that holds the linopy model."""
    study: Study
    problem: TwoStageProblem
    layout: Layout

    @cached_property
    def reduced(self) -> TwoStageProblem:
        """The same problem, with the same x and scenarios, in the form that solves fastest."""
        return above_minimum(
            eliminate(self.problem, self.layout.grid_columns, self.layout.grid_rows)
        )

    @property
    def reduced_y(self) -> np.ndarray:
        """The labels of the recourse columns of `reduced`."""
        labels = self.layout.y
        return labels if len(self.reduced.y) == len(labels) else labels[~self.layout.grid_columns]


def private_copy(n: pypsa.Network) -> pypsa.Network:
    """A copy without the linopy model; PyPSA cannot copy one that a solver is attached to."""
    with quiet_pypsa():
        model, n._model = n._model, None
        try:
            return n.copy()
        finally:
            n._model = model


@contextmanager
def quiet_pypsa() -> Iterator[None]:
    """Hides PyPSA's notes on our private copies, which the user could not act on."""
    logger = logging.getLogger("pypsa")
    with _ONE_BUILD_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="pypsa")
        level = logger.level
        logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
        try:
            yield
        finally:
            logger.setLevel(level)


def build_model(network: pypsa.Network, study: Study, planning: bool = True) -> BuiltModel:
    """`network` is ours to change. Without `planning`, a given schedule meets no planning rule."""
    with quiet_pypsa():
        m = _pypsa_model(network, study)
        native_variables, native_constraints = set(m.variables), set(m.constraints)
        if study.options.extra_functionality is not None:
            study.options.extra_functionality(network, study.snapshots)
            _refuse_nonlinear(m)
        own_variables = set(m.variables) - native_variables
        read_by_user = _labels_read_by_user(m, study, native_constraints)

        dispatch.define_deviations(m, study)
        dispatch.define_shedding_and_spill(network, study)
        dispatch.define_curtailment(network, study)
        if study.options.max_bus_angle is not None:
            angles.define_bus_angles(network, study.snapshots, study.options.max_bus_angle)
        if study.jobs:
            maintenance.define_maintenance_costs(m, study)
        implied = commitment.Implied()
        if planning:
            if study.jobs:
                maintenance.define_maintenance_rules(m, study)
            if study.reserve_factor is not None:
                reserve.define_reserve(network, study, study.reserve_factor)
            if study.options.accelerate:
                for component in UNITS:
                    commitment.define_tight_commitment(
                        network, study, component, read_by_user, implied
                    )
    problem, layout = read_compact_form(network, study, own_variables, implied)
    return BuiltModel(network, study, problem, layout)


def _pypsa_model(n: pypsa.Network, study: Study) -> Model:
    # PyPSA's own limit on an uncertain generator must leave room for the upward error.
    generators, names = n.c["Generator"], study.sources.uncertain
    forecast = generators.dynamic["p_max_pu"]
    if len(names):
        highest = (study.sources.value + study.sources.up)[names] / generators.static.p_nom[names]
        raised = n.get_switchable_as_dense("Generator", "p_max_pu").copy()
        raised.loc[study.snapshots, names] = highest.fillna(0)
        generators.dynamic["p_max_pu"] = raised
    try:
        n.optimize.create_model(
            study.snapshots, consistency_check=False, include_objective_constant=False
        )
    except ValueError as error:
        # A network whose only costs are ours is fine; PyPSA's objective is its last step.
        if "Objective function could not be created" not in str(error):
            raise InputError(_explain(n, error)) from error
    finally:
        generators.dynamic["p_max_pu"] = forecast
    return n.model


def _explain(n: pypsa.Network, error: ValueError) -> str:
    if "Empty LHS" not in str(error):
        return f"PyPSA cannot build this network: {error}"
    return "A bus has a load and nothing that could supply it. Connect it, or deactivate the load."


def _labels_read_by_user(m: Model, study: Study, native_constraints: set[str]) -> np.ndarray:
    if study.options.extra_functionality is None:
        return np.empty(0, dtype=int)
    own = [m.constraints[name].vars for name in m.constraints if name not in native_constraints]
    objective = m.objective.expression
    own.append(objective.vars.where(objective.coeffs < 0, -1))
    # A bound on a switch forces it just as a constraint would.
    own += [v.labels.where(v.lower > 0, -1) for _, v in m.variables.items()]
    return np.unique(np.concatenate([table.to_numpy().ravel() for table in own]))


def _refuse_nonlinear(m: Model) -> None:
    for what, present in (
        ("a quadratic objective", not m.is_linear),
        ("a maximised objective", m.objective.sense != "min"),
        ("SOS constraints", len(m.variables.sos) > 0),
        ("semi-continuous variables", len(m.variables.semi_continuous) > 0),
        ("indicator constraints", len(m.indicator_constraints) > 0),
        ("scaled variables", any((v.solver_scaling != 1).any() for _, v in m.variables.items())),
        ("a scaled objective", m.objective.scaling != 1),
    ):
        if present:
            raise InputError(
                f"extra_functionality adds {what}, which is not supported. "
                "Use linear constraints and a linear cost."
            )
