"""Loops over joblib workers, with progress bars and with results that do not depend on the workers."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from gibbsglm.common.arrays import Seed, blocks

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_PER_WORKER = 8


def streams(rng: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators, one for each task."""
    entropy = np.random.default_rng(rng).integers(2**63, size=2)
    return [np.random.default_rng(child) for child in np.random.SeedSequence(entropy.tolist()).spawn(count)]


class _Silent:
    total = 0

    def update(self, done: int = 1) -> None:
        """Show nothing."""

    def __enter__(self) -> _Silent:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing was opened."""


def progress(total: int, label: str | None) -> Any:
    """A bar that appears after two seconds, in a terminal or a notebook but never in a log."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if label is None or not watched:
        return _Silent()
    from tqdm import tqdm

    return tqdm(total=total, desc=label, delay=2, leave=False, unit_scale=total > 10**5)


def parallel_map(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, label: str | None
) -> list[Result]:
    """``[task(item) for item in items]``, on whichever joblib backend is active."""
    workers = 1
    if len(items) > 1 and n_jobs != 1:
        import joblib

        workers = joblib.effective_n_jobs(n_jobs)
    results: list[Result] = []
    with progress(len(items), label) as bar:
        if workers == 1:
            with single_threaded():
                for item in items:
                    results.append(task(item))
                    bar.update()
            return results
        size = math.ceil(len(items) / (workers * _BATCHES_PER_WORKER))
        batches = [items[block] for block in blocks(len(items), size)]
        # The bar moves wave by wave, because not every backend can hand results back as they come.
        with joblib.Parallel(n_jobs, max_nbytes=None) as pool:
            for wave in blocks(len(batches), 2 * workers):
                for done in pool(joblib.delayed(_portable(task, batch))() for batch in batches[wave]):
                    results += done
                    bar.update(len(done))
    return results


def _portable(task: Callable[[Item], Result], batch: Sequence[Item]) -> Callable[[], list[Result]]:
    """A batch as one call, which travels by cloudpickle even under a backend that pickles plainly."""
    import joblib

    return joblib.wrap_non_picklable_objects(functools.partial(_run_batch, task, batch), keep_wrapper=False)


def _run_batch(task: Callable[[Item], Result], batch: Sequence[Item]) -> list[Result]:
    with single_threaded():
        return [task(item) for item in batch]


def single_threaded() -> Any:
    """Hold BLAS to one thread, whose sums come out the same in every process."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that the controller finds it
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
