"""Figures. Each draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from pymc_cooccur.plots._coefficients import coefficients

__all__ = ["coefficients"]
