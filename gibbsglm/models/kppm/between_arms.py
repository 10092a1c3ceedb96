"""The test of whether classes of groups, such as the arms of a study, cluster alike."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.inference.orderings import divisions, rank_pvalue
from gibbsglm.models.kppm.criteria import Clustering
from gibbsglm.models.kppm.problem import KppmProblem
from gibbsglm.models.kppm.report import KppmEstimates

_FEWEST_DIVISIONS = 21  # of the subjects into arms; with fewer, a permutation test cannot get below 5%
_PERMUTATIONS = 9999


def clustering_test(
    shared: KppmProblem, pooled: KppmEstimates, split: KppmProblem, estimates: KppmEstimates
) -> TestResult:
    """By permuting the subjects among the arms, where there are enough of them."""
    within = dict(zip(split.classes.ravel().tolist(), shared.classes.ravel().tolist()))
    if any(within[own] != other for own, other in zip(split.classes.ravel(), shared.classes.ravel())):
        raise ValueError(
            "The models are not nested: the second must split the first's cluster parameters, as arm:Thomas() splits "
            "those of Thomas(). Put the smaller one first."
        )
    named = estimates.errors.subjects
    subjects = np.arange(len(split.scenes)) if named is None else np.asarray(named)
    units, arm = np.unique(np.column_stack([subjects, split.classes[:, 0]]), axis=0).T
    if len(units) > subjects.max() + 1:
        raise ValueError(
            "The arm varies within a subject, so subjects cannot be permuted among arms. For a change within subjects, "
            "fit a term such as Geyer by gg.cohort, and use .regress() on its results."
        )
    strata = np.array([within[own] for own in arm])
    sizes = (np.unique(arm[strata == own], return_counts=True)[1] for own in np.unique(strata))
    if math.prod(map(divisions, sizes)) < _FEWEST_DIVISIONS:
        return _within_windows(split, estimates, within)
    observed, simulated = _permuted(_pulls(shared, pooled, subjects), arm, strata)
    notes = ["Each group counts as a subject. If some share one, fit with cov_type='cluster' and name it in cluster=."]
    name = f"Permutation test of equal {' and '.join(split.term.symbols[:2])}"
    return TestResult(name, observed, rank_pvalue(observed, simulated), None, simulated, notes * (named is None))


def _pulls(model: KppmProblem, estimates: KppmEstimates, subjects: Array) -> Array:
    """How far the logs of each class's weight and scale would move without each subject: (subjects, classes, 2)."""
    of_layers = np.repeat(subjects, model.classes.shape[1])
    step = model.second_step(model.scenes, estimates, estimates.method, [estimates.radius], True, of_layers)
    moves = step.jackknife(estimates.radius, [Clustering(model.term, logs[:2]) for logs in estimates.clustering])
    pulls = np.zeros((subjects.max() + 1, len(moves), 2))
    for position, (own, members) in enumerate(zip(moves, step.members)):
        pulls[np.unique(of_layers[step.live(members)]), position] = np.nan_to_num(own[:, :2])
    return pulls


def _permuted(pulls: Array, arm: Array, strata: Array) -> tuple[float, Array]:
    """Pillai's trace for the pulls by arm, summed over classes; and the same with arms shuffled within each stratum.

    Real plots differ so much that one of them often rules its arm's estimate. No standard error then holds. One trace
    of all classes together would be the same for every shuffle, once they had as many parameters as there are subjects.
    """
    rng, orders = np.random.default_rng(0), np.tile(arm, (1 + _PERMUTATIONS, 1))
    for members in (strata == own for own in np.unique(strata)):
        pulls[members] -= pulls[members].mean(axis=0)
        orders[1:, members] = rng.permuted(orders[1:, members], axis=1)
    directions, sizes, _ = np.linalg.svd(pulls.swapaxes(0, 1), full_matrices=False)
    whitened = np.hstack([own[:, size > 1e-9 * size.max()] for own, size in zip(directions, sizes)])
    traces = np.sum(
        [np.sum(((orders == own) @ whitened) ** 2, axis=1) / np.sum(arm == own) for own in set(arm)], axis=0
    )
    return float(traces[0]), traces[1:]


def _within_windows(split: KppmProblem, estimates: KppmEstimates, within: dict[int, int]) -> TestResult:
    """Johansen's (1980) test of the logs of the weight and the scale, which lets the arms differ in their errors."""
    from scipy.special import fdtrc

    if vague := [label for label, cov in zip(split.labels, estimates.clustering_cov) if np.isnan(cov[:2, :2]).any()]:
        raise ValueError(
            f"The cluster parameters of {'; '.join(vague)} are not identified, as the fit's notes say, so they "
            "cannot be compared. gg.compare_curves tests whether arms differ without a model."
        )
    covariances, dfs = estimates.clustering_cov[:, :2, :2], estimates.clustering_df
    note = warn(
        "There are too few subjects to permute, so the errors come from parts of the windows. The test compares these "
        "very patterns: where subjects differ within an arm, p is too small as a test of the arms. That takes four "
        "subjects in one arm and three in the other, or five and two.",
        DataWarning,
    )
    statistic, df, doubt = 0.0, 0, 0.0
    for whole in set(within.values()):
        arms = [own for own, other in within.items() if other == whole]
        weights, logs = np.linalg.inv(covariances[arms]), estimates.clustering[arms, :2]
        shares = np.linalg.solve(weights.sum(axis=0), weights)
        gaps = logs - np.einsum("aij,aj->i", shares, logs)
        statistic, df = statistic + np.einsum("ai,aij,aj->", gaps, weights, gaps), df + 2 * (len(arms) - 1)
        rest = np.eye(2) - shares
        doubt += np.sum((np.einsum("aij,aji->a", rest, rest) + np.einsum("aii->a", rest) ** 2) / (2 * dfs[arms]))
    f, denominator = statistic / (df + 2 * doubt - 6 * doubt / (df + 2)), df * (df + 2) / (3 * doubt)
    notes = [f"The statistic is F, with {df} and {denominator:.1f} degrees of freedom.", note]
    name = f"Wald test of equal {' and '.join(split.term.symbols[:2])}"
    return TestResult(name, float(f), float(fdtrc(df, denominator, f)), df, notes=notes)


def either(trend: TestResult, clustering: TestResult) -> TestResult:
    """Both tests at once, by Bonferroni's rule."""
    notes = [f"The trend alone has p = {trend.pvalue:.4g}, and the clustering alone {clustering.pvalue:.4g}."]
    stronger, pvalue = min(trend, clustering, key=lambda test: test.pvalue), min(trend.pvalue, clustering.pvalue)
    name = "Tests of the trend and the clustering, the stronger of two"
    return TestResult(
        name,
        stronger.statistic,
        min(2 * pvalue, 1.0),
        stronger.df,
        stronger.simulated,
        notes=[*notes, *clustering.notes[-1:]],
    )
