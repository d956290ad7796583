"""Priors, sampling, optimization, diagnostics and saving."""
