"""Steps toward the maximum likelihood estimate of any Gibbs model, from simulated sufficient statistics."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.common.errors import FitError
from gibbsglm.estimation.batch_means import mean_covariance
from gibbsglm.estimation.steps import bounded_step
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.simulation.process import Plan
from gibbsglm.simulation.sampler import Chain, Draw

_TRUSTED = 0.15  # the share of the sample that must stay effective under importance weights
_MOST_SWEEPS = 60  # between two patterns


class Step(NamedTuple):
    """A move; and where it ends, the information, the Monte Carlo covariance and the effective share of the sample."""

    move: Array
    information: Array
    mc_cov: Array
    effective: float


def totals(spec: Specification, setting: GroupSetting, draws: list[Draw], held: int, edge: str, basis: Array) -> Array:
    """The sufficient statistic of each pattern, given its first `held` points.

    The points are added one by one, each with the row that it has among those before it. That sums to the total
    statistic of any term, so no term needs a second definition.
    """
    coords, marks = (np.concatenate([getattr(draw, name)[held:] for draw in draws]) for name in ("coords", "marks"))
    owner = np.repeat(np.arange(len(draws)), [len(draw.coords) - held for draw in draws])
    found = np.zeros((len(draws), len(spec) + 1))  # unused slots add to the last column
    for kind, (own, trend) in enumerate(spec.trend.blocks.by_type(setting, coords, marks)):
        found[:, spec.trend.blocks.index(setting, kind)] += sum_by(owner[own], trend.columns, len(draws))
    for total, draw in zip(found, draws):
        types, sizes = spec.marks.types_of(draw.marks), spec.marks.sizes_of(draw.marks)
        new = np.arange(held, len(types))
        sites = Sites(draw.coords, types, before=np.arange(len(types)), sizes=sizes).take(new)
        pattern = IndexedPattern(draw.coords, types, setting.window, edge, sizes=sizes)
        columns, _ = spec.own_interactions(setting, pattern, sites)
        np.add.at(total, spec.slots(setting)[types[held:]], columns)
    return found[:, :-1] @ basis


def simulated_totals(plan: Plan, basis: Array, size: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """The statistics of successive states of one chain for each group, and whether the chains settled."""
    total, settled = np.zeros((size, basis.shape[1])), True
    for sampler in plan.samplers:
        if sampler.is_poisson:
            draws = [sampler.draw(rng) for _ in range(size)]
        else:
            chain, draws = Chain(sampler, rng), []
            settled &= chain.settle()
            gap = math.ceil(2 * max(chain.free, 8) * min(chain.last_steps / (chain.renewed + 1), _MOST_SWEEPS))
            for _ in range(size):
                chain.run(gap, 0)
                draws.append(chain.pattern())
        edge = "periodic" if sampler.periodic else "none"
        total += totals(sampler.spec, sampler.setting, draws, len(sampler.held), edge, basis)
    return total, settled


def step(gaps: Array, b: Array, lower: Array, upper: Array, penalty: Array, iterate: bool) -> Step:
    """From simulated statistics less the data's: a Newton step, or the importance-sampled likelihood's maximum."""
    move, weights = np.zeros(len(b)), np.full(len(gaps), 1 / len(gaps))
    for _ in range(50 if iterate else 1):
        mean = weights @ gaps
        information = ((gaps - mean).T * weights) @ (gaps - mean)
        here = b + move
        try:
            newton = bounded_step(information + penalty, -mean - penalty @ here, lower - here, upper - here)
        except np.linalg.LinAlgError:
            raise FitError("The simulated statistics hardly vary, so no step can be taken. Raise size=.") from None
        if not iterate:
            move = newton
            break
        while _effective(_weights(gaps, move + newton)) < _TRUSTED and np.abs(newton).max() > 1e-10:
            newton = newton / 2
        move = move + newton
        weights = _weights(gaps, move)
        if newton @ information @ newton < 1e-12:
            break
    inverse = np.linalg.inv(information + penalty)
    spread = mean_covariance((gaps - mean) * (weights * len(gaps))[:, None])
    return Step(move, information, inverse @ spread @ inverse, _effective(_weights(gaps, move)))


def _weights(gaps: Array, move: Array) -> Array:
    weights = np.exp(gaps @ move - np.max(gaps @ move))
    return weights / weights.sum()


def _effective(weights: Array) -> float:
    return float(1 / (len(weights) * np.sum(weights**2)))
