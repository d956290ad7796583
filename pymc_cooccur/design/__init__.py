"""Checked survey data, terms, and formulas turned into matrices. No PyMC."""
