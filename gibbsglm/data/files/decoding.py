"""A text file as a stream of characters, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gibbsglm.common.errors import DataWarning, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 2**20


class _CleanText(io.TextIOWrapper):
    """Text in which every line ends in \\n, without byte-order marks or the end-of-file mark of DOS."""

    def read(self, size: int | None = -1, /) -> str:
        return _clean(super().read(size))


def _clean(text: str) -> str:
    return text.replace("\ufeff", "").replace("\x1a", "")


class TextFile:
    """A file that is known to decode. It is read afresh on each pass, and never held in memory.

    Attributes
    ----------
    has_quotes : bool
        Whether a double quote occurs anywhere. Without one, each line is a row.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.name = path, path.name
        with path.open("rb") as file:
            start = file.read(4)
        stated = encoding or next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
        self.encoding = stated or "utf-8"
        try:
            self._survey()
        except (UnicodeError, LookupError) as error:
            if stated:
                where = _line_of_bad_byte(path.read_bytes(), stated) if isinstance(error, UnicodeError) else error
                raise ValueError(
                    f"{self.name} cannot be read as {stated}: {where}. Pass the right encoding=."
                ) from None
            self.encoding = _guess_encoding(path)
            self._survey()

    def _survey(self) -> None:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        self.has_quotes = False
        with self.path.open("rb") as file:
            while block := file.read(_BLOCK):
                text = decoder.decode(block)
                if "\0" in text:
                    raise UnicodeError("a null character")
                self.has_quotes = self.has_quotes or '"' in text
        decoder.decode(b"", final=True)

    def open(self, skip: int = 0) -> io.TextIOWrapper:
        """The text after the first `skip` lines."""
        stream = _CleanText(self.path.open("rb"), encoding=self.encoding)
        for _ in range(skip):
            stream.readline()
        return stream

    def lines(self, skip: int = 0) -> Iterator[str]:
        """The lines after the first `skip`, without their ends."""
        with self.open(skip) as stream:
            rest = ""
            while block := stream.read(_BLOCK):
                *whole, rest = (rest + block).split("\n")
                yield from whole
            if rest:
                yield rest

    def head(self, count: int) -> list[str]:
        return list(islice(self.lines(), count))

    def count_lines(self, skip: int) -> int:
        count, last = 0, "\n"
        with self.open(skip) as stream:
            while block := stream.read(_BLOCK):
                count, last = count + block.count("\n"), block[-1]
        return count + (last != "\n")


def _guess_encoding(path: Path) -> str:
    from charset_normalizer import from_bytes

    raw = path.read_bytes()
    if b"\0" not in raw and _is_mostly_utf8(raw):
        raise ValueError(
            f"{path.name} is UTF-8 but for {_line_of_bad_byte(raw, 'utf-8')}. Retype that character, or pass encoding=."
        )
    # A few odd bytes fit dozens of code pages. Windows' western one is by far the likeliest, if it reads as text.
    likely = ["utf_16_le", "utf_16_be"] if b"\0" in raw else ["cp1252"]
    guess = from_bytes(raw, cp_isolation=likely, threshold=0.2).best() or from_bytes(raw).best()
    if guess is None or "\0" in str(guess):
        raise ValueError(
            f"{path.name} does not look like text: see {_line_of_bad_byte(raw, 'utf-8')}. If it is text, name its "
            "code page with encoding=."
        )
    if not guess.encoding.startswith("utf"):
        words = re.findall(r'[^\s,;|"]+', str(guess)[:_BLOCK])
        examples = list(dict.fromkeys(word[:30] for word in words if not word.isascii()))[:5]
        warn(
            f"{path.name} is not Unicode, and does not say which code page it uses. It was read as {guess.encoding}, "
            f"which gives words such as {examples}. If they are misspelt, pass encoding=.",
            DataWarning,
        )
    return guess.encoding


def _is_mostly_utf8(raw: bytes) -> bool:
    """Whether at least half of the characters beyond ASCII are sound UTF-8, which other code pages are only by luck."""
    text = raw.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return 2 * text.count("\ufffd") <= beyond_ascii


def _line_of_bad_byte(raw: bytes, encoding: str) -> str:
    try:
        before, what = raw.decode(encoding).partition("\0")[0], "a null character"
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, errors="replace")
        what = f"the byte {error.object[error.start]:#04x}"
    line = 1 + len(re.findall(r"\r\n?|\n", before))
    return f"{what} on line {line}"
