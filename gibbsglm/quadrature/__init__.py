"""From a specification and its points to a design: the rows and weights that stand for the integral."""
