"""From a formula, a quadrature scheme and an edge rule to a design matrix."""
