"""The test of whether classes of groups, such as the arms of a study, cluster alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.models.kppm.criteria import Clustering
from gibbsglm.models.kppm.problem import KppmProblem
from gibbsglm.models.kppm.report import KppmEstimates

_FEWEST_SUBJECTS = 4  # in each arm, to judge by their spread; two parameters are compared


def clustering_test(shared: KppmProblem, split: KppmProblem, estimates: KppmEstimates) -> TestResult:
    """Johansen's (1980) test of the logs of the weight and the scale, which lets the arms differ in their errors."""
    from scipy.special import fdtrc

    within = dict(zip(split.classes.ravel().tolist(), shared.classes.ravel().tolist()))
    if any(within[own] != other for own, other in zip(split.classes.ravel(), shared.classes.ravel())):
        raise ValueError(
            "The models are not nested: the second must split the first's cluster parameters, as arm:Thomas() splits "
            "those of Thomas(). Put the smaller one first."
        )
    if vague := [label for label, cov in zip(split.labels, estimates.clustering_cov) if np.isnan(cov[:2, :2]).any()]:
        raise ValueError(
            f"The cluster parameters of {'; '.join(vague)} are not identified, as the fit's notes say, so they "
            "cannot be compared. gg.compare_curves tests whether arms differ without a model."
        )
    covariances, dfs, note = _errors(split, estimates)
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


def _errors(model: KppmProblem, estimates: KppmEstimates) -> tuple[Array, Array, str]:
    """For each class, the covariance of its two logs and its degrees of freedom; and a note on their source."""
    named = estimates.errors.subjects
    subjects = np.arange(len(model.scenes)) if named is None else np.asarray(named)
    of_layers = np.repeat(subjects, model.classes.shape[1])
    live = np.array(
        [np.bincount(s.space.types_of(s.marks), minlength=model.classes.shape[1]) > 0 for s in model.scenes]
    )
    classes = [(model.classes == own) & live for own in range(len(model.labels))]
    if min(len(set(of_layers[own.ravel()])) for own in classes) < _FEWEST_SUBJECTS:
        note = (
            f"An arm has under {_FEWEST_SUBJECTS} subjects, so the errors come from parts of the windows. The test "
            "compares these very patterns, and says nothing of others like them."
        )
        return estimates.clustering_cov[:, :2, :2], estimates.clustering_df, note
    step = model.second_step(model.scenes, estimates, estimates.method, [estimates.radius], True, of_layers)
    moves = step.jackknife(estimates.radius, [Clustering(model.term, logs[:2]) for logs in estimates.clustering])
    note = "The errors come from the spread between subjects."
    if named is None:
        note = "Each group counts as a subject. If some share one, fit with cov_type='cluster' and name it in cluster=."
    return _jackknifed(moves), np.array([len(own) - 1.0 for own in moves]), note


def _jackknifed(moves: Sequence[Array]) -> Array:
    return np.array([np.cov(own[:, :2].T, ddof=0) * (len(own) - 1) for own in moves])


def either(trend: TestResult, clustering: TestResult) -> TestResult:
    """Both tests at once, by Bonferroni's rule."""
    notes = [f"The trend alone has p = {trend.pvalue:.4g}, and the clustering alone {clustering.pvalue:.4g}."]
    stronger, pvalue = min(trend, clustering, key=lambda test: test.pvalue), min(trend.pvalue, clustering.pvalue)
    name = "Wald tests of the trend and the clustering, the stronger of two"
    return TestResult(name, stronger.statistic, min(2 * pvalue, 1.0), stronger.df, notes=[*notes, clustering.notes[-1]])
