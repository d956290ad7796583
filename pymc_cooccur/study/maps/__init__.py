"""Predictions over rasters."""
