"""What is saved of every fit. A family adds only how to save and rebuild its model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TypeVar

from gibbsglm.models.base import Estimates, Results
from gibbsglm.storage.records import Record, register

Model = TypeVar("Model")


def register_fit(
    kind: str,
    results_class: type[Results],
    describe_model: Callable[[Model], Record],
    restore_model: Callable[[Record], Model],
) -> None:
    """Let a class of results be saved as its model and its `Estimates`."""

    def describe(results: Results) -> Record:
        estimates = dataclasses.asdict(results.estimates)
        return {"names": results.names, "estimates": estimates, **describe_model(results.model)}

    def restore(record: Record) -> Results:
        results = results_class(restore_model(record), Estimates(**record["estimates"]))
        size, estimates = len(record["names"]), results.estimates
        if len(results.names) != size or estimates.theta.shape != (size,) or estimates.cov.shape != (size, size):
            raise ValueError("its estimates do not match its formula")
        return results

    register(kind, results_class, describe, restore)
