"""The same models in other software."""
