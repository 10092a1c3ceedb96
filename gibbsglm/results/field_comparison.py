"""The test of the fields that one fit has and another lacks."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.results.base import Results


def added_fields(smaller: Results, larger: Results) -> Array:
    """Which fields a smaller model lacks."""
    ours, theirs = (
        [(own.kind is None, own.level, own.term.scale, own.term.variance) for own in latent.fields] if latent else []
        for latent in (larger.model.latent, smaller.model.latent)
    )
    if not set(theirs) <= set(ours):
        raise ValueError("The models are not nested: the first has a field that the second lacks. Compare their aic.")
    added = np.array([own not in theirs for own in ours])
    if added.any() and smaller.names != larger.names:
        raise ValueError(
            "These models differ in their fields and in their other terms. Test one thing at a time: give both the "
            "same Field to test the terms, or the same terms to test the field."
        )
    return added


def field_test(ratios: Array) -> TestResult:
    """Each field brings a variance that cannot be negative, and a scale that means nothing when that is 0."""
    from scipy.stats import binom, chi2

    count, ratio = len(ratios), max(float(ratios.sum()), 0.0)
    positive = np.arange(1, count + 1)
    pvalue = float(binom.pmf(positive, count, 0.5) @ chi2.sf(ratio, 2 * positive)) if ratio else 1.0
    notes = ["The ratio is that of a normal approximation, and the test errs on the safe side."]
    return TestResult("Likelihood ratio test of the field", ratio, pvalue, 2 * count, notes=notes)
