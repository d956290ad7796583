"""Figures of a community as a whole."""
