"""The container: a zip of one JSON manifest and some NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gibbsglm._version import __version__
from gibbsglm.common.arrays import Array

FORMAT, VERSION = "gibbsglm", 3  # every earlier version is read too
MANIFEST = "manifest.json"
MAX_BYTES = 2**31
_MAX_MANIFEST = 2**26
_MAX_RATIO = 100  # arrays are stored as they are, so only a crafted file expands by more

PathLike = str | os.PathLike[str]


class StorageError(ValueError):
    """Something cannot be saved, or a file cannot be loaded.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.StorageError, ValueError)
    True
    """


def write(path: PathLike, manifest: dict[str, Any], arrays: list[Array]) -> None:
    """Write beside the target and then rename, so that a failure leaves any older file whole."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in.")
    text = json.dumps({"format": FORMAT, "version": VERSION, "writer": __version__, **manifest}, allow_nan=False)
    if len(text) > _MAX_MANIFEST:
        raise StorageError(
            f"The labels and notes take over {_MAX_MANIFEST:,} bytes, which is more than a file may hold."
        )
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(MANIFEST), text)
                for number, array in enumerate(arrays):
                    with archive.open(zipfile.ZipInfo(f"arrays/{number}.npy"), "w", force_zip64=True) as entry:
                        np.lib.format.write_array(entry, np.ascontiguousarray(array), (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path, max_bytes: int) -> tuple[dict[str, Any], dict[int, Array]]:
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        crafted = size > 2**24 + _MAX_RATIO * path.stat().st_size or archive.getinfo(MANIFEST).file_size > _MAX_MANIFEST
        if size > max_bytes or crafted:
            remedy = "No saved fit expands like that." if crafted else "If you trust it, raise max_bytes."
            raise StorageError(f"{path.name} is too large: it would unpack to {size:,} bytes. {remedy}")
        manifest = json.loads(_bytes(archive, MANIFEST))
        if manifest["format"] != FORMAT or type(manifest["version"]) is not int or manifest["version"] < 1:
            raise StorageError(f"{path.name} is not a gibbsglm file.")
        if manifest["version"] > VERSION:
            raise StorageError(
                f"{path.name} has format version {manifest['version']}, which is newer than the {VERSION} that this "
                "release reads. Upgrade gibbsglm."
            )
        names = (name for name in archive.namelist() if name.startswith("arrays/") and name.endswith(".npy"))
        return manifest, {int(Path(name).stem): _array(_bytes(archive, name)) for name in names}


def _bytes(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as entry:
        return entry.read(archive.getinfo(name).file_size + 1)  # never more than was declared, whatever is there


def _array(data: bytes) -> Array:
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array is not plain numbers of its stated size")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C").copy()
