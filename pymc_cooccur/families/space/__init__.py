"""Site factors that are Gaussian processes over the sites' coordinates."""
