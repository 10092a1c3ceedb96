"""Answering an unknown keyword with the one that was meant."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar

from gibbsglm.common.errors import suggestion

P = ParamSpec("P")
T = TypeVar("T")


def naming_keywords(function: Callable[P, T], title: str, other_names: Mapping[str, Collection[str]]) -> Callable[P, T]:
    """Wrap a function that takes no ``**keywords``. `other_names` gives what people also call each argument."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in known:
                meant = [own for own in known if name in other_names.get(own, ())]
                advice = f" Use {meant[0]}=." if meant else suggestion(name, known)
                raise TypeError(f"{title} has no argument {name!r}.{advice} It is {title}({', '.join(known)}).")
        return function(*args, **keywords)

    return checked
