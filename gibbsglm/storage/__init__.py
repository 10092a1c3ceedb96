"""Saving and loading fits, profiles and bootstraps. The format is described in docs/methods.md."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gibbsglm.common import checks
from gibbsglm.common.errors import GibbsWarning, warn
from gibbsglm.data.geofiles import existing_file
from gibbsglm.storage import archive, records
from gibbsglm.storage.archive import MAX_BYTES, PathLike, StorageError
from gibbsglm.storage.observations import saved_names
from gibbsglm.storage.values import Decoder, Encoder

__all__ = ["PathLike", "StorageError", "load", "save"]


def save(thing: object, path: PathLike) -> None:
    """Write a result of any kind that `records` has registered."""
    encoder = Encoder()
    content = encoder.encode(records.describe(thing))
    archive.write(path, {"content": content, "shared": encoder.shared}, encoder.arrays)


def load(path: PathLike, *, functions: Mapping[str, Any] | None = None, max_bytes: int = MAX_BYTES) -> Any:
    """Read a fit, a profile or a bootstrap that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path
    functions : mapping, optional
        Your own functions and term classes that the formula or the covariates use, by their names there.
    max_bytes : int
        A file that would unpack to more is refused.

    Examples
    --------
    >>> import pathlib, tempfile, gibbsglm as gg
    >>> res = gg.ppm("~ x + Strauss(r=0.75)", gg.datasets.load("swedishpines")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(path := pathlib.Path(folder, "pines.zip"))
    ...     gg.load(path).params.equals(res.params)
    True
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise TypeError("functions must map each name to its function, as in functions={'cone': cone}.")
    checks.positive("max_bytes", min(max_bytes, 2**63))
    path = existing_file(path)
    try:
        manifest, arrays = archive.read(path, max_bytes)
        decoder = Decoder(manifest["shared"], arrays, functions or {})
        result = records.restore(record := decoder.decode(manifest["content"]))
        _read_through(result)
        ignored = sorted(decoder.unused & saved_names(record))
    except (StorageError, PermissionError, GibbsWarning):  # the last, where warnings are made errors
        raise
    except MemoryError as error:
        raise StorageError(f"{path.name} needs more memory than is free, or is damaged ({error}).") from error
    except Exception as error:  # a damaged file can upset any of the code that puts a model together
        raise StorageError(
            f"{path.name} is damaged, or is not a gibbsglm file ({type(error).__name__}: {error}). Save it again."
        ) from error
    if ignored:
        warn(f"The file holds its own {', '.join(ignored)}, so what functions gives by that name is not used.")
    return result


def _read_through(result: Any) -> None:
    """Let a file that lacks a part of its result fail now, and not with a puzzling error at first use."""
    repr(result)
    if hasattr(result, "summary"):
        result.summary()
