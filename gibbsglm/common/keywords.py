"""Answering an unknown keyword with the one that was meant."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar

from gibbsglm.common.errors import suggestion

P = ParamSpec("P")
T = TypeVar("T")


def unknown_keyword(title: str, name: str, known: Collection[str], advice: str | None) -> TypeError:
    hint = suggestion(name, known) if advice is None else f" {advice}"
    return TypeError(f"{title} has no argument {name!r}.{hint} It is {title}({', '.join(known)}).")


def require_known(title: str, options: Collection[str], known: Collection[str] = ()) -> None:
    """For options that are handed on, and whose names depend on another argument."""
    for name in options:
        if name not in known:
            takes = f"takes only {', '.join(known)}" if known else "has no options"
            raise TypeError(f"{title} takes no {name}=: it {takes}.{suggestion(name, known)}")


def naming_keywords(
    function: Callable[P, T],
    title: str,
    other_names: Mapping[str, Collection[str]],
    advice: Mapping[str, str] | None = None,
) -> Callable[P, T]:
    """Wrap a function that takes no ``**keywords``.

    `other_names` gives what people also call each argument, and `advice` a whole sentence for some wrong keywords.
    """
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in known:
                meant = [own for own in known if name in other_names.get(own, ())]
                raise unknown_keyword(
                    title, name, known, (advice or {}).get(name, f"Use {meant[0]}=." if meant else None)
                )
        return function(*args, **keywords)

    return checked
