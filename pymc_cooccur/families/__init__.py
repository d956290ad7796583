"""What each kind of model can do with given coefficients, and their priors."""
