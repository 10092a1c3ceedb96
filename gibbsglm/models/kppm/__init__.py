"""Cluster and Cox models, fitted in two steps."""
