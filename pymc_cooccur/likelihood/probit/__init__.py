"""Communities whose occupancy is a thresholded multivariate normal."""
