"""Compressed files: gzip, bzip2, xz and zip, unpacked into a temporary folder and within a limit."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gibbsglm.data.columns import listed

# A few kilobytes can unpack to terabytes. Tables shrink 3 to 20 times, so the ratio stops such a file early.
MAX_BYTES = 4_000_000_000
MAX_RATIO = 200
FREE_BYTES = 20_000_000  # up to which any ratio will do

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {  # by the first bytes of a file, which are surer than its name
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qpj", ".qix", ".qmd", ".sbn", ".sbx", ".xml")
_BLOCK = 2**20


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[tuple[Path, str | None]]:
    """The plain file that `path` is or holds, and `member` unless it served to choose a file of a zip archive."""
    with path.open("rb") as file:
        start = file.read(10)
    opener = next((opener for magic, opener in _STREAMS.items() if re.match(magic, start)), None)
    is_archive = start.startswith((b"PK\x03\x04", b"PK\x05\x06")) and path.suffix.lower() not in (
        *WORKBOOK_SUFFIXES,
        ".ods",
    )
    if opener is None and not is_archive:
        yield path, member
        return
    with tempfile.TemporaryDirectory(prefix="gibbsglm-") as folder:
        try:
            if opener is None:
                plain, member = _unzip(path, Path(folder), member)
            else:
                plain = Path(folder, path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)
                with path.open("rb") as packed, opener(packed) as source:
                    _copy(source, plain, lambda size: check_size(path, size, packed.tell()))
        except _DAMAGE as error:
            raise ValueError(f"{path.name} cannot be unpacked: {error}. Is the file whole?") from None
        if plain.suffix.lower() in (".tar", ".tgz", ".zip", *_PACKED_SUFFIXES):
            raise ValueError(f"{path.name} holds another archive, {plain.name}. Unpack it, and read the table inside.")
        yield plain, member


def check_size(path: Path, size: int, packed_size: int) -> None:
    if size > min(MAX_BYTES, max(FREE_BYTES, MAX_RATIO * packed_size)):
        raise ValueError(
            f"{path.name} unpacks to more than the limit for a compressed file, which is {MAX_RATIO} times its size "
            f"and at most {MAX_BYTES / 1e9:g} GB. If you trust it, unpack it yourself, or save it as plain CSV, and "
            "read the result."
        )


def _copy(source: IO[bytes], target: Path, check: Callable[[int], None]) -> None:
    with target.open("wb") as out:
        while block := source.read(_BLOCK):
            check(out.tell() + len(block))
            out.write(block)


def _unzip(path: Path, folder: Path, member: str | None) -> tuple[Path, str | None]:
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden twins of the files that it packs.
        files = {PurePosixPath(info.filename): info for info in archive.infolist() if not info.is_dir()}
        files = {name: info for name, info in files.items() if not name.name.startswith(".")}
        if PurePosixPath("xl/workbook.xml") in files:
            raise ValueError(f"{path.name} is an Excel workbook. Give it the extension .xlsx.")
        names = [name for name in files if name.suffix.lower() not in _SHAPEFILE_PARTS]
        chosen = [name for name in names if member in (str(name), name.name)]
        if chosen:
            names, member = chosen, None
        if len(names) != 1:
            raise ValueError(f"{path.name} holds the files {listed(map(str, names))}. Choose one with sheet=.")
        parts = [name for name in files if name.with_suffix("") == names[0].with_suffix("")]
        parts = parts if names[0].suffix.lower() == ".shp" else names
        packed_size = path.stat().st_size
        check_size(path, sum(files[name].file_size for name in parts), packed_size)
        for name in parts:
            with archive.open(files[name]) as source:
                _copy(source, folder / _bare(name), lambda size: check_size(path, size, packed_size))
    return folder / _bare(names[0]), member


def _bare(name: PurePosixPath) -> str:
    """A member's name without its folders or drive, so that it can only be written into our own folder."""
    return re.split(r"[\\:]", name.name)[-1].lstrip(".")
