"""Cluster processes, by maximum Palm likelihood."""
