"""Figures of a stored plan. `n.jumuc.plot` offers them."""

from pypsa_jumuc.results.plot.costs import cost_against_option
from pypsa_jumuc.results.plot.style import BLUE, GREY, ORANGE

__all__ = ["BLUE", "GREY", "ORANGE", "cost_against_option"]
