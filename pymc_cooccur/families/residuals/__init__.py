"""How each JSDM makes its residual correlations."""
