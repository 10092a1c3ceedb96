"""Stationary pair potentials by maximum likelihood, approximate or by simulation."""
