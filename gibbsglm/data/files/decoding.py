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
_START = 1000  # characters, which show whether an encoding is a wide one
_LONE_NULL = re.compile(r"(?<=[\r\n])\0(?=[\r\n]|\Z)")  # on a line of its own, as above the footer of Zeiss' tables


class _CleanText(io.TextIOWrapper):
    """Text in which every line ends in \\n, without byte-order marks or the marks that end a file or a table."""

    def read(self, size: int | None = -1, /) -> str:
        return _clean(super().read(size))


def _clean(text: str) -> str:
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")


class TextFile:
    """A file that is known to decode. It is read afresh on each pass, and never held in memory.

    Attributes
    ----------
    has_quotes : bool
        Whether a double quote occurs anywhere. Without one, each line is a row.
    unfinished_line : str
        What follows the last line end.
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
        self.has_quotes, self.unfinished_line, has_nulls = False, "", False
        with self.path.open("rb") as file:
            while block := file.read(_BLOCK):
                text = decoder.decode(block)
                has_nulls = has_nulls or "\0" in text
                self.has_quotes = self.has_quotes or '"' in text
                end = max(text.rfind("\n"), text.rfind("\r"))
                self.unfinished_line = text[end + 1 :] if end >= 0 else self.unfinished_line + text
        decoder.decode(b"", final=True)
        if has_nulls:
            self._refuse_nulls()

    def _refuse_nulls(self) -> None:
        """Null characters are a sign of another encoding, or else of damage."""
        text = self.path.read_bytes().decode(self.encoding)
        if _is_wide(text):
            raise UnicodeError("a null character")
        before, null, _ = _LONE_NULL.sub("", text).partition("\0")
        if null:
            raise ValueError(
                f"{self.name} has a null character on line {_last_line(before)}, as has a file that is not text, or "
                "was not written or copied to its end. If nothing is missing there, delete the null characters."
            )

    def open(self, skip: int = 0) -> io.TextIOWrapper:
        """The text after the first `skip` lines."""
        stream = _CleanText(self.path.open("rb"), encoding=self.encoding)
        for _ in range(skip):
            stream.readline()
        return stream

    def blocks(self, skip: int = 0) -> Iterator[str]:
        """The same text, some whole lines at a time. Each has its end."""
        with self.open(skip) as stream:
            rest = ""
            while block := stream.read(_BLOCK):
                whole, end, rest = (rest + block).rpartition("\n")
                if end:
                    yield whole + end
            if rest:
                yield rest + "\n"

    def lines(self, skip: int = 0) -> Iterator[str]:
        """The lines after the first `skip`, without their ends."""
        for block in self.blocks(skip):
            yield from block[:-1].split("\n")

    def head(self, count: int) -> list[str]:
        return list(islice(self.lines(), count))

    def count_lines(self, skip: int) -> int:
        return sum(block.count("\n") for block in self.blocks(skip))


def _is_wide(text: str) -> bool:
    """Whether text starts with nulls between its characters, as UTF-16 and -32 do in the wrong encoding."""
    return len(re.findall(r"[^\0]\0{1,3}(?=[^\0])", _LONE_NULL.sub("", text[:_START]))) > 1


def _guess_encoding(path: Path) -> str:
    from charset_normalizer import from_bytes

    raw = path.read_bytes()
    wide = _is_wide(raw[:_START].decode("latin-1"))
    if not wide and _is_mostly_utf8(raw):
        raise ValueError(
            f"{path.name} is UTF-8 but for {_line_of_bad_byte(raw, 'utf-8')}. Retype that character, or pass encoding=."
        )
    # A few odd bytes fit dozens of code pages. Windows' western one is by far the likeliest, if it reads as text.
    likely = ["utf_16_le", "utf_16_be"] if wide else ["cp1252"]
    legible = raw if wide else raw.replace(b"\0", b"")
    guess = from_bytes(legible, cp_isolation=likely, threshold=0.2).best() or from_bytes(legible).best()
    if guess is None or _is_wide(str(guess)):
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
    return f"{what} on line {_last_line(before)}"


def _last_line(text: str) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", text))
