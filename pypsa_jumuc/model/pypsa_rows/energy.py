"""PyPSA's limits on energy over the whole horizon."""

from __future__ import annotations

from collections.abc import Iterable

from pypsa_jumuc.mip.linear_model import LinearModel, Term, named
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import global_limits
from pypsa_jumuc.study.study import EnergyLimit, Study


def define_energy_limits(m: LinearModel, study: Study) -> None:
    generators = Assets(study, "Generator")
    energy = [(study.hours, m.labels("Generator-p", generators.names).T)]
    for attribute, sign in (("e_sum_min", ">="), ("e_sum_max", "<=")):
        limit = generators.number(attribute)
        m.add_rows(f"Generator-{attribute}", [generators.names], energy, sign, limit)
    define_sums(m, global_limits(study))


def define_sums(m: LinearModel, limits: Iterable[EnergyLimit]) -> None:
    for limit in limits:
        terms = terms_of(m, limit)
        if limit.price is None:
            name = named([limit.name.partition("-")[2]])
            m.add_rows(limit.name, [name], terms, limit.sense, limit.constant)
        else:
            m.add_cost([(limit.price * rates, columns) for rates, columns in terms])


def terms_of(m: LinearModel, limit: EnergyLimit) -> list[Term]:
    return [(t.to_numpy(), m.labels(name, t.columns)[None]) for name, t in limit.rates.items()]
