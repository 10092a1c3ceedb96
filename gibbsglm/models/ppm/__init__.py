"""Gibbs and Poisson models by maximum pseudolikelihood, and what is built on such a fit."""
