"""Cluster and Cox models."""
