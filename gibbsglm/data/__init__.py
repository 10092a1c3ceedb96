"""Point patterns, covariates, and the files that they come in."""
