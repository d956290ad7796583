"""One short file for each model, on bases that own the workflow."""
