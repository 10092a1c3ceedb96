"""Compressed files: gzip, bzip2, xz and zip, unpacked into a temporary folder and within a limit."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from gibbsglm.data.columns import listed

# A few kilobytes can unpack to terabytes. Tables shrink 3 to 20 times, so the ratio stops such a file early.
MAX_BYTES = 4_000_000_000
MAX_RATIO = 200
FREE_BYTES = 20_000_000  # up to which any ratio will do

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_BGZIP_START = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.DOTALL)
_BGZIP_END = bytes.fromhex("1b0003000000000000000000")  # of the empty block with which bgzip closes a file
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qpj", ".qix", ".qmd", ".sbn", ".sbx", ".xml")
_BLOCK = 2**20


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[tuple[Path, str | None]]:
    """The plain file that `path` is or holds, and `member` unless it served to choose a file of a zip archive."""
    with path.open("rb") as file:
        start = file.read(10)
    opener = next((opener for magic, opener in _STREAMS.items() if re.match(magic, start)), None)
    is_workbook = path.suffix.lower() in (*WORKBOOK_SUFFIXES, ".xlsb", ".ods")
    is_archive = start.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook
    if opener is None and not is_archive:
        yield path, member
        return
    with tempfile.TemporaryDirectory(prefix="gibbsglm-") as folder:
        try:
            if opener is None:
                plain, member = _unzip(path, Path(folder), member)
            else:
                plain = Path(folder, path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)
                with path.open("rb") as packed:
                    _copy(opener(packed), plain, lambda size: check_size(path, size, packed.tell()))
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


def _blocks(source: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(lambda: source.read(_BLOCK), b"")


def _gzip_blocks(packed: IO[bytes]) -> Iterator[bytes]:
    if _BGZIP_START.match(packed.read(16)):  # whose blocks are whole gzip files, so that it can be cut between two
        packed.seek(-len(_BGZIP_END), os.SEEK_END)
        if packed.read() != _BGZIP_END:
            raise EOFError("it lacks the mark with which bgzip ends a file")
    packed.seek(0)
    with gzip.open(packed) as source:
        yield from _blocks(source)


def _stream_blocks(
    packed: IO[bytes], decompressor: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
) -> Iterator[bytes]:
    """The content of every stream in a file. `bz2.open` and `lzma.open` stop in silence at a later one that fails."""
    stream = None
    for data in _blocks(packed):
        while data or (stream is not None and not stream.needs_input):
            if stream is None:
                if not (data := data.lstrip(b"\0")):  # padding between streams
                    break
                stream = decompressor()
            yield stream.decompress(data, _BLOCK)
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream is not None:
        raise EOFError("it ends in the middle of a stream")


_STREAMS: dict[bytes, Callable[[IO[bytes]], Iterator[bytes]]] = {  # by the first bytes, which are surer than a name
    rb"\x1f\x8b": _gzip_blocks,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": lambda packed: _stream_blocks(packed, bz2.BZ2Decompressor),
    rb"\xfd7zXZ\x00": lambda packed: _stream_blocks(packed, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)),
}


def _copy(blocks: Iterable[bytes], target: Path, check: Callable[[int], None]) -> None:
    with target.open("wb") as out:
        for block in blocks:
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
        chosen = [name for name in names if member == str(name)] or [name for name in names if member == name.name]
        if path.suffix.lower() == ".kmz" and not chosen:  # whose other files are icons and photographs
            names = [name for name in names if name.suffix.lower() == ".kml"]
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
                _copy(_blocks(source), folder / _bare(name), lambda size: check_size(path, size, packed_size))
    return folder / _bare(names[0]), member


def _bare(name: PurePosixPath) -> str:
    """A member's name without its folders or drive, so that it can only be written into our own folder."""
    return re.split(r"[\\:]", name.name)[-1].lstrip(".")
