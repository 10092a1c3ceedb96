"""Many subjects: a fit for each, and then a random-effects model across them."""
