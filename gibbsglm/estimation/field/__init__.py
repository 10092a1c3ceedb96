"""Latent Gaussian fields, for any family: lattice -> mesh, matern -> sheet -> search, and then errors and maps."""
