"""The package's warnings and errors, reworded for someone who types flags and not Python."""

from __future__ import annotations

import re
from collections.abc import Callable

from gibbsglm.command.arguments import FIT, MODEL, READING

_KEYWORDS = "|".join(["window", "coords", "marks", "groups", "among", "missing", *READING, *MODEL, *FIT])
_QUOTED = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_QUOTED}|\[[^\]]*\]|True|[-\d.]*\d"

# Advice that has no meaning outside Python, or has another form. Each is a pattern and what takes its place.
_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"groups=\[('[^\]]*)\]", lambda found: "--groups " + found[1].replace("'", "").replace(", ", " --groups ")),
    (r"\.regress\('([^']*)'\) on the results", r'--regress "\1"'),
    (r"\bin data=", "in --subject-data"),
    (r"\.?\bfit\((\w+=[^(),]+), (\w+=[^(),]+)\)", r"\1 \2"),
    (r"\.?\bfit\((\w+=[^(),]+)\)", r"\1"),
    (r"; constrain=False shows the unconstrained value", ""),
    (r"gg\.outline\([^)]*\)", "--outline DISTANCE"),
    (r"covariates=\{'([^']*)': \.\.\.\}( with a Raster, a function, or gg\.interpolate)?", r"--covariate \1 GEOTIFF"),
    (r" when reading a file, and \.astype\(float\) or \.astype\('category'\) in a DataFrame", ""),
    (r", or use \.astype\('category'\)", ""),
    (r"a mapping from label to window, or a table or file of polygons", "a file of polygons or vertices"),
    (r"A window is a shapely polygon.*", "--window takes XMIN YMIN XMAX YMAX."),
    (r"When reading a file, (?=drop_missing_coords)", ""),
]


def in_flags(message: str) -> str:
    """A message in which marks='species' has become --marks species, and so on."""
    for pattern, wording in _PHRASES:
        message = re.sub(pattern, wording, message)
    message = re.sub(rf"^({_KEYWORDS})(?= (names|must|does|says|is|has) )", lambda found: flag(found[1]), message)
    # Within brackets, a keyword is the argument of some other call, perhaps in the user's own formula.
    return re.sub(rf"(?<![\w(.-])({_KEYWORDS})=({_VALUE})?(?![^()]*\)(?<!\.\)))", _flag_with_value, message)


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _flag_with_value(keyword: re.Match[str]) -> str:
    value = "" if keyword[2] in (None, "True") else keyword[2]
    words = [word.strip("'\"") for word in re.findall(rf"{_QUOTED}|[-\d.]+", value)]
    return " ".join([flag(keyword[1]), *(f'"{word}"' if re.search(r"[^\w.,-]", word) else word for word in words)])


def describe(error: Exception) -> str:
    """An error as the user sees it. One of a kind that the package does not raise on purpose is named."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = text or "The memory ran out. Use fewer points, fewer coefficients or a smaller window."
    elif not isinstance(error, ValueError | TypeError | OSError | ImportError):
        text = f"{type(error).__name__}: {text}\nRun again with --traceback to see where it arose."
    return "\n".join(map(in_flags, [text, *getattr(error, "__notes__", [])]))
