"""Many fits at once: simulation, study design and candidate models."""
