"""Maximising pseudolikelihoods and likelihoods, and the covariance of the estimates."""
