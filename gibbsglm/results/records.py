"""What is saved of every fit. A family adds only how to save and rebuild its model."""

from __future__ import annotations

from gibbsglm.results.base import Results
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.mistakes import Model
from gibbsglm.storage.records import Record, register


def register_fit(
    kind: str, model_class: type[Model], results_class: type[Results], estimates_class: type[Estimates]
) -> None:
    """Let a class of results be saved as its model and its `Estimates`."""

    def describe(results: Results) -> Record:
        return {"names": results.names, "estimates": results.estimates.describe(), **results.model._describe()}

    def restore(record: Record) -> Results:
        estimates = _checked(estimates_class.restore(record["estimates"]), len(record["names"]))
        results = results_class(model_class._restore(record), estimates)
        if len(results.names) != len(estimates.theta):
            raise ValueError("its estimates do not match its formula")
        return results

    register(kind, results_class, describe, restore)


def _checked(estimates: Estimates, size: int) -> Estimates:
    theta, cov, notes = estimates.theta, estimates.cov, estimates.notes
    if (
        (theta.shape, cov.shape) != ((size,), (size, size))
        or not theta.dtype.kind == cov.dtype.kind == "f"
        or not all(isinstance(number, int | float) for number in (estimates.llf, estimates.complexity))
        or not (isinstance(notes, list) and all(isinstance(note, str) for note in notes))
    ):
        raise ValueError("its estimates are not those of a fit")
    return estimates
