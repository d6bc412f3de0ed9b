"""Robust joint maintenance scheduling and unit commitment for PyPSA.

Importing this package adds `Network.jumuc_optimize` and `Network.jumuc`.
"""

from importlib.metadata import version as _version

import pypsa as _pypsa

from pypsa_jumuc import examples
from pypsa_jumuc.accessor import JumucAccessor as _JumucAccessor
from pypsa_jumuc.api.maintenance import maintenance
from pypsa_jumuc.api.plan import optimize
from pypsa_jumuc.api.studies import four_cases, plot_sweep, sweep
from pypsa_jumuc.errors import InputError

__version__ = _version("pypsa-jumuc")
__all__ = ["InputError", "examples", "four_cases", "maintenance", "optimize", "plot_sweep", "sweep"]

_pypsa.Network.jumuc_optimize = optimize
_pypsa.Network.jumuc = property(_JumucAccessor, doc=_JumucAccessor.__doc__)
