"""What users hold: the models, and their results."""
