"""Log-linear Markov models of community states, fused from coefficients to likelihood."""
