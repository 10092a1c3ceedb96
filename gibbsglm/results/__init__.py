"""What every fit can do once it has estimates: predictions, effects, influence, comparison and tables."""
