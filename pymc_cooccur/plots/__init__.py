"""Figures. Each draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from pymc_cooccur.plots._checks import fit_check
from pymc_cooccur.plots._coefficients import coefficients
from pymc_cooccur.plots._data import detections, effort
from pymc_cooccur.plots._factors import ordination, scree
from pymc_cooccur.plots._matrices import correlation, interactions
from pymc_cooccur.plots._occupancy import occupancy
from pymc_cooccur.plots._rates import conditional_rates
from pymc_cooccur.plots._states import stationary_states
from pymc_cooccur.plots._study import study_design

__all__ = [
    "coefficients",
    "conditional_rates",
    "correlation",
    "detections",
    "effort",
    "fit_check",
    "interactions",
    "occupancy",
    "ordination",
    "scree",
    "stationary_states",
    "study_design",
]
