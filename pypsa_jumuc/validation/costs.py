"""What one scenario costs to run, from the stored series and the network's prices."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from pypsa_jumuc.validation.fleet import SHEDDING_COST, AssetRoles
from pypsa_jumuc.validation.grid import flows
from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.security import SecurityCheck
from pypsa_jumuc.validation.tables import SIZES, SWITCHED, times

_PRICED = dict.fromkeys((*SWITCHED, "Store"), "p") | {"StorageUnit": "p_dispatch"}
_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}


class Bill:
    """The lines of `n.jumuc.costs`, but for that of the jobs."""

    def __init__(self, reader: Reader, fleet: AssetRoles, security: SecurityCheck) -> None:
        assert reader.tables.plan is not None
        self._reader, options = reader, reader.tables.plan["options"]
        self.lines: dict[str, float] = defaultdict(float)
        self.turnover = 0.0
        """The sum of all payments without their signs, which rounding is relative to."""
        self.top_price = 0.0
        """Of a MWh from any unit or storage."""
        weights = reader.weights("objective")
        # Where costs do not count, the load is served all the same.
        counted = weights[weights > 0]
        penalties = np.where(weights > 0, weights, counted.min() if counted.size else 1.0)
        # The first two formats billed a generator that stands for shedding like any other.
        is_old = "migrated_from" in reader.tables.plan

        for component in _PRICED:
            running = self._running_costs(component)
            sheds = fleet.sheds & (not is_old) if component == "Generator" else False
            self._add("dispatch", running * np.logical_not(sheds), weights)
            self._add("shedding", running * sheds, weights)
        for component in SWITCHED:
            self._add_commitment(component, weights)
        for component, level in _LEVELS.items():
            self._add("dispatch", self._paid(component, level, "marginal_cost_storage"), weights)
        self._add("dispatch", self._paid("StorageUnit", "spill", "spill_cost"), weights)
        self._add(
            "curtailment", self._paid("Generator", "curtailment", "curtailment_cost"), weights
        )
        unstated = SHEDDING_COST if is_old else fleet.shedding_cost
        self._add("shedding", self._paid("Load", "shedding", "shedding_cost", unstated), penalties)
        self._add("spill", reader.result("Bus", "spill") * options["spill_cost"], penalties)
        if price := options["single_circuit_cost"]:
            carried = np.abs(flows(reader)) * security.single_circuits(reader)
            self._add("single_circuit", price * carried, weights)

    def _add(self, line: str, payments: np.ndarray, weights: np.ndarray) -> None:
        self.lines[line] += weights @ payments.sum(axis=1)
        self.turnover += weights @ np.abs(payments).sum(axis=1)

    def _paid(self, component: str, amount: str, price: str, unset: float = 0.0) -> np.ndarray:
        reader = self._reader
        return times(reader.result(component, amount), reader.given(component, price, unset))

    def _running_costs(self, component: str) -> np.ndarray:
        """A piecewise price holds on the segment that ends at its point."""
        reader, attribute = self._reader, _PRICED[component]
        costs, output = (
            self._paid(component, attribute, "marginal_cost"),
            reader.result(component, attribute),
        )
        curves = reader.tables.curves(component, "marginal_cost")
        prices = [reader.tables.given(component, "marginal_cost"), *(c[1] for c in curves.values())]
        self.top_price = max(self.top_price, *(np.abs(p).max(initial=0) for p in prices))
        for asset, (per_unit, price) in curves.items():
            points = per_unit * reader.static(component, SIZES[component])[asset]
            totals = np.r_[0, (np.diff(points) * price[1:]).cumsum()]
            costs[:, asset] = np.interp(output[:, asset], points, totals)
        if curves and not reader.options["extra_functionality"]:
            self._check_mean_prices(component, list(curves), costs, output)
        return costs + times(output**2, reader.given(component, "marginal_cost_quadratic", 0.0))

    def _check_mean_prices(
        self, component: str, curved: list[int], costs: np.ndarray, output: np.ndarray
    ) -> None:
        """The series `marginal_cost_piecewise_opt` holds the cost of each MWh on average."""
        reader = self._reader
        stated = reader.result(component, "marginal_cost_piecewise_opt")[:, curved]
        mean = (costs / output)[:, curved]
        counts = (output[:, curved] > reader.tolerance) & (reader.weights("objective") > 0)[:, None]
        off_by = np.where(counts, np.nan_to_num(np.abs(stated - mean), nan=np.inf), 0)
        tolerance = 1e-4 * np.abs(np.where(counts, mean, 0)).max(axis=0) + 1e-9
        reader.flag("costs", component, off_by, tolerance, reader.names(component)[curved])

    def _add_commitment(self, component: str, weights: np.ndarray) -> None:
        reader = self._reader
        if not (committable := reader.static(component, "committable") == 1).any():
            return
        on = reader.on(component) * committable
        self._add("commitment", on * reader.given(component, "stand_by_cost"), weights)
        for switch in ("start_up", "shut_down"):
            price = reader.given(component, f"{switch}_cost") * committable
            if price.sum() != 0:  # PyPSA leaves out prices that add up to nothing.
                paid = price * reader.decided(component, switch)
                self._add("commitment", paid, np.ones(len(weights)))
        # Running at the minimum is decided ahead, so its linear cost counts as commitment.
        least = times(
            reader.given(component, "p_min_pu").clip(min=0) * on, reader.usable(component)
        )
        least[:, list(reader.tables.curves(component, "marginal_cost"))] = 0
        at_minimum = times(least, reader.given(component, "marginal_cost"))
        self._add("commitment", at_minimum, weights)
        self._add("dispatch", -at_minimum, weights)
