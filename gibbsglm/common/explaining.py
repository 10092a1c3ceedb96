"""Saying why an object lacks a method or an option that others of its kind have."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from gibbsglm.common.errors import suggestion
from gibbsglm.common.keywords import unknown_keyword


class Explaining:
    """Answers a missing attribute, or an unknown keyword of any public method, from the table `_lacks`.

    Each key of that table lists some names, such as ``"predict residuals"``, or keywords, such as ``"rng="`` for every
    method or ``"fit.rng="`` for one. Its value is the reason, with what to do instead. A subclass adds to its bases'.
    """

    _lacks: ClassVar[Mapping[str, str]] = {}
    _reasons: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        tables = (vars(base).get("_lacks", {}) for base in reversed(cls.__mro__))
        cls._reasons = {name: why for table in tables for names, why in table.items() for name in names.split()}
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and name[0] != "_":
                setattr(cls, name, _checking_keywords(member))

    def _missing(self, name: str) -> object:
        if name in self._reasons:
            raise AttributeError(f"{type(self).__name__} has no {name}. {self._reasons[name]}")
        if hasattr(type(self), name):  # a property that failed, and will again with its own error
            return object.__getattribute__(self, name)
        hint = suggestion(name, (own for own in dir(type(self)) if own[0] != "_")) if name[0] != "_" else ""
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}.{hint}")

    if not TYPE_CHECKING:  # a type checker should go on refusing unknown attributes

        def __getattr__(self, name: str) -> object:
            return self._missing(name)


def _checking_keywords(method: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(method).parameters
    title, known = method.__name__, list(parameters)[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return method

    @functools.wraps(method)
    def checked(self: Explaining, *args: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                reason = self._reasons.get(f"{title}.{name}=") or self._reasons.get(f"{name}=")
                raise unknown_keyword(title, name, known, reason)
        return method(self, *args, **keywords)

    return checked
