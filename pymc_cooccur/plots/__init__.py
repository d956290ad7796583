"""Figures. Each draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from pymc_cooccur.plots.checks import fit_check
from pymc_cooccur.plots.community.traits import trait_effects, trait_response
from pymc_cooccur.plots.community.variance import variance_partition
from pymc_cooccur.plots.data import detections, effort
from pymc_cooccur.plots.estimates import coefficients
from pymc_cooccur.plots.factors import ordination, scree
from pymc_cooccur.plots.groups import group_effects
from pymc_cooccur.plots.matrices import correlation, interactions
from pymc_cooccur.plots.rates import conditional_rates
from pymc_cooccur.plots.seasons import occupancy
from pymc_cooccur.plots.space.correlogram import correlogram
from pymc_cooccur.plots.space.maps import map
from pymc_cooccur.plots.states import stationary_states
from pymc_cooccur.plots.study import study_design

__all__ = [
    "coefficients",
    "conditional_rates",
    "correlation",
    "correlogram",
    "detections",
    "effort",
    "fit_check",
    "group_effects",
    "interactions",
    "map",
    "occupancy",
    "ordination",
    "scree",
    "stationary_states",
    "study_design",
    "trait_effects",
    "trait_response",
    "variance_partition",
]
