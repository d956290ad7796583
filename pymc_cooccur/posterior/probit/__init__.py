"""Functions of a fitted JSDM."""
