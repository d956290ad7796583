"""The Ops, their numba kernels and the PyMC distributions. No pandas, no species names."""
