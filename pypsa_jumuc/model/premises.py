"""What the tightening rows rest on, checked against the model as it was built."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, values_at
from pypsa_jumuc.model import outages
from pypsa_jumuc.model.pypsa_rows import units as native
from pypsa_jumuc.study.assets import Assets


class Premises:
    """Each answer is by unit, for committable `units` of one component."""

    def __init__(self, m: LinearModel, units: Assets) -> None:
        self._m, self._units = m, units
        self._matrix = m.matrix()
        self._expected = m.without_rows()
        native.define_commitment(self._expected, units)
        native.define_ramps(self._expected, units)
        outages.derate(self._expected, units.study.jobs)
        self._expected_matrix = self._expected.matrix()

    def has_rows(self, constraint: str) -> np.ndarray:
        """Whether these rows of PyPSA's are there in every snapshot, and as the attributes say."""
        name, m, expected = f"{self._units.component}-{constraint}", self._m, self._expected
        built, wanted = (model.rows(name, self._units.names) for model in (m, expected))
        same = (built != ABSENT) & (wanted != ABSENT)
        ours, theirs = wanted[same], built[same]
        scale = 1e-9 * (1 + abs(self._expected_matrix[ours]).sum(axis=1))
        same[same] = (
            (abs(self._matrix[theirs] - self._expected_matrix[ours]).sum(axis=1) <= scale)
            & np.isclose(m.row_lower[theirs], expected.row_lower[ours], 1e-9, 1e-9)
            & np.isclose(m.row_upper[theirs], expected.row_upper[ours], 1e-9, 1e-9)
        )
        # A first snapshot has no ramp where the output before it is not known.
        same[0] |= (wanted[0] == ABSENT) & ("ramp" in constraint)
        return np.asarray(same.all(axis=0))

    def is_binary(self, variable: str) -> np.ndarray:
        m, columns = self._m, self._columns(variable)
        binary = m.integer & (m.lower >= 0) & (m.upper <= 1)
        return np.asarray(values_at(binary, columns, False).all(axis=0))

    def can_shrink(self, switch: str) -> np.ndarray:
        """Whether nothing but PyPSA's transition row speaks against a lower value of `switch`."""
        m, entries = self._m, self._matrix.tocoo()
        resists = np.where(
            entries.data > 0, m.row_lower[entries.row] > -np.inf, m.row_upper[entries.row] < np.inf
        )
        alone = np.bincount(entries.col[resists], minlength=m.shape[1]) == 1
        free = values_at(alone & (m.cost >= 0) & (m.lower == 0), self._columns(switch), False)
        transition = self.has_rows(f"com-transition-{switch.replace('_', '-')}")
        return free.all(axis=0) & transition & self.is_binary(switch)

    def _columns(self, variable: str) -> np.ndarray:
        return self._m.labels(f"{self._units.component}-{variable}", self._units.names)
