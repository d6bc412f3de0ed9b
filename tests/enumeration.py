"""The robust optimum by brute force: every schedule against every corner scenario.

Plain PyPSA states the physics, with shedding and spill as generators. Nothing here uses the
package under test.
"""

import itertools

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

SPILL_COST = 3000


def _table(n, component, attribute, default):
    c = n.c[component]
    static = c.static.get(attribute, pd.Series(np.nan, c.static.index)).astype(float)
    table = pd.DataFrame(dict(static), index=n.snapshots, columns=c.static.index, dtype=float)
    table.update(c.dynamic.get(attribute, pd.DataFrame()))
    return table.fillna(default)


def _corners(names, budget):
    """Shares of the half-widths, by name, that use up the budget."""
    budget = min(budget, len(names))
    sizes = [1.0] * int(budget) + [budget % 1] * bool(budget % 1)
    found = {
        frozenset(zip(chosen, np.multiply(signs, sizes), strict=True))
        for chosen in itertools.permutations(names, len(sizes))
        for signs in itertools.product((1, -1), repeat=len(sizes))
    }
    return [dict(corner) for corner in sorted(map(sorted, found))]


class Enumeration:
    def __init__(self, n, load_budget, renewable_budget, extra_functionality=None):
        self.n = n
        self._build(n.copy(), extra_functionality)
        budgets = {"Load": load_budget, "Generator": renewable_budget}
        per_hour = [
            self._hour_corners(component, t, np.broadcast_to(budget, len(n.snapshots))[t])
            for t in range(len(n.snapshots))
            for component, budget in budgets.items()
        ]
        self.scenarios = [
            (sum(shift for shift, _ in parts), sum(constant for _, constant in parts))
            for parts in itertools.product(*per_hour)
        ]

    def _build(self, plain, extra_functionality):
        n, loads = self.n, self.n.loads[self.n.loads.active]
        self.forecast = {
            "Load": _table(n, "Load", "p_set", 0),
            "Generator": _table(n, "Generator", "p_max_pu", 1) * n.generators.p_nom,
        }
        # Curtailing costs c * (available - p): a constant, and a discount on p.
        self.curtailment = _table(n, "Generator", "curtailment_cost", 0) * n.generators.active
        for name in self.curtailment.columns[self.curtailment.any()]:
            cost = _table(n, "Generator", "marginal_cost", 0)[name] - self.curtailment[name]
            plain.generators_t.marginal_cost[name] = cost
        plain.add(
            "Generator", loads.index + " shed", bus=list(loads.bus), p_nom=1,
            p_max_pu=self.forecast["Load"][loads.index].clip(lower=0).add_suffix(" shed"),
            marginal_cost=_table(n, "Load", "shedding_cost", 3000)[loads.index].add_suffix(" shed"),
        )  # fmt: skip
        buses = n.buses.index
        spill = {"p_nom": 1e5, "sign": -1, "marginal_cost": SPILL_COST}
        plain.add("Generator", buses + " spill", bus=list(buses), **spill)
        self.m = m = plain.optimize.create_model(include_objective_constant=False)
        if extra_functionality:
            extra_functionality(plain, plain.snapshots)
        self.matrices = matrices = m.matrices
        self.row, self.column = pd.Index(matrices.clabels), pd.Index(matrices.vlabels)
        self.lower = np.where(matrices.sense == "<", -np.inf, matrices.b)
        self.upper = np.where(matrices.sense == ">", np.inf, matrices.b)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.addVars(len(matrices.c), matrices.lb, matrices.ub)
        self.highs.changeColsCost(len(matrices.c), np.arange(len(matrices.c)), matrices.c)
        a = sparse.csr_array(matrices.A)
        self.highs.addRows(a.shape[0], self.lower, self.upper, a.nnz, a.indptr, a.indices, a.data)

    def _hour_corners(self, component, t, budget):
        """Each corner as a shift of the right-hand side and a constant cost."""
        n, snapshot = self.n, self.n.snapshots[t]
        static, value = n.c[component].static, self.forecast[component].iloc[t]
        error = _table(n, component, "forecast_error", 0)
        up = value * _table(n, component, "forecast_error_up", error).iloc[t]
        down = value * _table(n, component, "forecast_error_down", error).iloc[t].clip(upper=1)
        if component == "Generator":
            up = np.minimum(up, static.p_nom - value).fillna(0)
        names = static.index[((up != 0) | (down.fillna(0) != 0)) & static.active]

        def row(constraint, name):
            return self.row.get_loc(int(self.m.constraints[constraint].labels.loc[snapshot, name]))

        corners = []
        for shares in _corners(list(names), budget):
            shift, realised = np.zeros(len(self.row)), value.copy()
            for name, share in shares.items():
                change = share * (up if share > 0 else down)[name]
                realised[name] += change
                if component == "Generator":
                    shift[row("Generator-fix-p-upper", name)] += change
                else:
                    shift[row("Bus-nodal_balance", static.bus[name])] += change
                    shift[row("Generator-fix-p-upper", f"{name} shed")] += change * (
                        value[name] > 0
                    )
            price = self.curtailment.iloc[t] * n.snapshot_weightings.objective.iloc[t]
            corners.append((shift, (price * realised).sum() if component == "Generator" else 0))
        return corners

    def _choices(self):
        """For each unit, its possible (variable, values) settings and their maintenance cost."""
        n, hours = self.n, len(self.n.snapshots)
        for component in ("Generator", "Link", "Process"):
            for name, unit in n.c[component].static.query("active").iterrows():
                states = itertools.product((0, 1), repeat=hours) if unit.committable else [None]
                starts = range(hours) if unit.maintainable else [None]
                yield [
                    choice
                    for status, start in itertools.product(states, starts)
                    if (choice := self._choice(component, name, status, start))
                ]

    def _choice(self, component, name, status, start):
        n, fixed, cost = self.n, {}, 0.0
        unit, hours = n.c[component].static.loc[name], n.snapshot_weightings.generators.to_numpy()
        if start is not None:
            elapsed = np.cumsum(hours) - hours
            out = (elapsed >= elapsed[start]) & (
                elapsed < elapsed[start] + unit.maintenance_duration
            )
            if status is not None and unit.maintenance_pu == 1 and np.any(out * status):
                return None
            fixed["maintenance_start"] = np.arange(len(hours)) == start
            cost = _table(n, component, "maintenance_cost", 0)[name].iloc[start]
            if not pd.isna(reported := unit.get("maintenance_reported_start")):
                shift = abs(elapsed[start] - elapsed[n.snapshots.get_loc(reported)])
                cost += shift * _table(n, component, "maintenance_shift_cost", 0)[name].iloc[0]
        if status is not None:
            fixed["status"] = status
        columns = {
            self.column.get_loc(label): float(value)
            for variable, values in fixed.items()
            for label, value in zip(
                self.m[f"{component}-{variable}"].labels.sel(name=name).values, values, strict=True
            )
        }
        return columns, cost

    def _worst(self, choices, give_up=np.inf):
        fixed = {column: value for columns, _ in choices for column, value in columns.items()}
        values = np.array(list(fixed.values()))
        if fixed:
            self.highs.changeColsBounds(len(fixed), np.array(list(fixed)), values, values)
        ahead, worst, rows = sum(cost for _, cost in choices), -np.inf, np.arange(len(self.row))
        for position, (shift, constant) in enumerate(self.scenarios):
            self.highs.changeRowsBounds(len(rows), rows, self.lower + shift, self.upper + shift)
            self.highs.run()
            solved = self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            cost = ahead + constant + self.highs.getObjectiveValue() if solved else np.inf
            if cost > worst:
                worst, worst_position = cost, position
            if worst >= give_up:
                break
        # A scenario that hurt one schedule is likely to rule out the next.
        self.scenarios.insert(0, self.scenarios.pop(worst_position))
        return worst

    def optimum(self):
        best = np.inf
        for choices in itertools.product(*self._choices()):
            best = min(best, self._worst(choices, give_up=best))
        return best

    def worst_case_of(self, solved):
        choices = []
        for component in ("Generator", "Link", "Process"):
            c = solved.c[component]
            for name, unit in c.static.query("active").iterrows():
                status = c.dynamic.status[name].round().to_numpy() if unit.committable else None
                start = c.dynamic.maintenance_start[name].argmax() if unit.maintainable else None
                choices.append(self._choice(component, name, status, start))
        return self._worst(choices)


def assert_bounds_enclose(n, summary, load_budget, renewable_budget, **options):
    """`n` is solved. Returns the enumerated optimum."""
    brute = Enumeration(n, load_budget, renewable_budget, **options)
    worst, optimum = brute.worst_case_of(n), brute.optimum()
    slack = 1e-7 * abs(optimum) + 1e-5
    assert summary.lower_bound - slack <= optimum <= summary.upper_bound + slack
    assert summary.worst_case_cost - slack <= worst <= summary.upper_bound + slack
    return optimum
