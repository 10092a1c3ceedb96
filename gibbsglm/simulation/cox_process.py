"""A cluster or Cox process with a log-linear intensity, for any types and groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import PointPattern, load_window
from gibbsglm.data.replicates import Replicates, WindowsLike
from gibbsglm.formula.settings import GroupSetting, supported_settings
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import Window
from gibbsglm.simulation.counts import Count, CountsLike, counts_by_group
from gibbsglm.simulation.cox import CoxSampler, with_count
from gibbsglm.terms.clusters import Cox


@dataclass(eq=False, repr=False)
class CoxProcess(PicklesByValue):
    """The process of a fit by `kppm`, in which every type in every group clusters by itself.

    Attributes
    ----------
    parameters : ndarray, shaped (groups, types, 2)
        The term's weight and scale.
    theta : ndarray
        The coefficients of the trend, which is the log of the mean intensity.
    """

    term: Cox
    parameters: Array
    trend: Trend
    theta: Array
    settings: Sequence[GroupSetting]
    groups: str | None
    crs: str | None

    @memory_advice("simulation")
    def simulate(
        self,
        size: int | None = None,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        window: WindowsLike | None = None,
        n: CountsLike | None = None,
    ) -> Any:
        """Draw a pattern, or a list of `size`. With groups, `window` may map each to its own.

        `n` fixes the number of points, in all or of each type, as for `GibbsProcess.simulate`.
        """
        process = self
        if window is not None:
            moved = [replace(setting, window=self._window_of(setting.label, window)) for setting in self.settings]
            process = replace(self, settings=supported_settings(moved)[0])
        count = 1 if size is None else checks.whole("size", size, 0)
        patterns = [
            pattern for pattern, _ in parallel_map(process.drawing(n), streams(rng, count), n_jobs, "simulating")
        ]
        return patterns[0] if size is None else patterns

    def _window_of(self, label: Hashable, windows: WindowsLike) -> Window:
        by_group = self.groups is not None and isinstance(windows, Mapping)
        if by_group and label not in windows:  # type: ignore[operator]
            raise ValueError(f"window is a mapping, but has no entry for the group {label!r}.")
        window, crs = load_window(windows[label] if by_group else windows)  # type: ignore[index, call-overload]
        common_crs({"points": self.crs, "window": crs})
        if window is None or window.dim != 2:
            raise ValueError("A cluster process lives in the plane, so its window must have 2 dimensions.")
        return window

    @cached_property
    def _samplers(self) -> list[list[CoxSampler]]:
        return [
            [CoxSampler.of_trend(self.term, own, self.trend, self.theta, setting, k) for k, own in enumerate(by_type)]
            for setting, by_type in zip(self.settings, self.parameters)
        ]

    def drawing(self, n: CountsLike | None) -> Callable[[np.random.Generator], tuple[PointPattern | Replicates, bool]]:
        """`draw`, with any fixed counts."""
        labels = [setting.label for setting in self.settings]
        return self.draw if n is None else partial(self.draw, counts=counts_by_group(n, labels, self.trend.marks))

    def draw(
        self, rng: np.random.Generator, counts: Sequence[Count] | None = None
    ) -> tuple[PointPattern | Replicates, bool]:
        """A pattern, and True, since there is no chain that might not have settled."""
        patterns = {}
        for position, (setting, samplers) in enumerate(zip(self.settings, self._samplers)):
            if counts is None:
                parts = [sampler.draw(rng) for sampler in samplers]
            elif isinstance(count := counts[position], int):
                parts = with_count(samplers, count, rng)
            else:
                parts = [with_count([sampler], int(own), rng)[0] for sampler, own in zip(samplers, count)]
            marks = np.repeat(np.arange(float(len(parts))), [len(part) for part in parts])
            constants = {k: v for k, v in setting.covariates.items() if k not in setting.surfaces and k != self.groups}
            others = pd.DataFrame(constants, range(len(marks))) if self.groups and constants else None
            patterns[setting.label] = PointPattern.trusted(
                np.concatenate(parts), setting.window, self.trend.marks.series(marks), others, self.crs
            )
        return Replicates(patterns, self.groups) if self.groups else patterns[None], True

    def __repr__(self) -> str:
        where = f"{len(self.settings)} windows" if self.groups else self.settings[0].window
        return f"<CoxProcess {self.term} in {where}>"
