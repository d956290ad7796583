"""Hamiltonian Monte Carlo for posteriors that thousands of latent variables dominate."""
