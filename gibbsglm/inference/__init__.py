"""Bootstraps, tests, envelopes, residuals and the summary functions of a pattern."""
