"""`GibbsProcess` and its samplers."""
