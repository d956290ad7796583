"""Functions of a fitted Markov model."""
