"""The families of model. In each, imports run one way: from its data and problem to its estimates and results."""
