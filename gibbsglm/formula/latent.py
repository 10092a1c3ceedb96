"""The latent fields of a formula: which there are, and which types in which groups feel each."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.terms.base import Term
from gibbsglm.terms.field import Field

Terms: TypeAlias = Sequence[tuple[Factor, Term, tuple[Factor, ...]]]
NO_PROFILE = (
    "A model with a Field cannot be profiled, since the field would make up for a wrong value. Its own scale and "
    "variance are estimated by fit(). For any other parameter, fit each value on one border=, and rank them with "
    "gg.aic_table."
)
NO_PENALTY = "A model with a Field has no lasso or ridge. Select terms without the field, and then fit them with it."


class NamedField(NamedTuple):
    """A field with a scale and a variance of its own: that of one `kind` of point, or of all, in some groups."""

    label: str
    term: Field
    level: tuple[str, ...]
    kind: int | None
    positions: tuple[int, ...]

    def symbol(self, name: str) -> str:
        return f"{name}[{','.join(self.level)}]" if self.level else name


class Layer(NamedTuple):
    """Some types in one group, and the fields that no other type feels. `loadings` is shaped (kinds, fields)."""

    position: int
    kinds: list[int]
    fields: list[int]
    loadings: Array


@dataclass(frozen=True, eq=False)
class Latent:
    """All the fields of a model. `cell` is the width of their cells, if the formula gives it."""

    fields: list[NamedField]
    layers: list[Layer]
    cell: float | None

    @classmethod
    def of(
        cls, terms: Terms, marks: MarkSpace, settings: Sequence[GroupSetting], shares: bool = False
    ) -> Latent | None:
        """From all the terms of a formula. A model of the `shares` of the types sees only how their fields differ."""
        found = [(factor, term, by) for factor, term, by in terms if isinstance(term, Field)]
        if not found:
            return None
        each = [_fields_of(*own, marks, settings) for own in found]
        typed = [fields[0].kind is not None for fields in each]
        if len(set(typed)) < len(typed):
            raise found[-1][0].error(
                "Two fields for the same points cannot be told apart. A formula takes one Field that all types share, "
                "and one for each type, as in Field() + type:Field(). Every group has its own draw of both."
            )
        cells = {term.cell for _, term, _ in found} - {None}
        if len(cells) > 1:
            raise found[-1][0].error(
                "The fields of a model share one lattice. Give them the same cell, or give it once."
            )
        if shares and not all(typed):
            raise found[typed.index(False)][0].error(
                "With positions='fixed', a field that all types share cancels. Give each type its own, and no other, "
                f"with {marks.name}:Field()."
            )
        fields, count = [field for own in each for field in own], marks.type_count
        if shares and count == 2:  # one field, in the log odds of the second type
            fields = [field._replace(level=field.level[1:]) for field in fields if field.kind == 1]
        layers = []
        for position in range(len(settings)):
            own = np.array([k for k, field in enumerate(fields) if position in field.positions])
            loadings = np.array([[fields[k].kind in (None, kind) for k in own] for kind in range(count)], float)
            if shares or not all(typed):
                layers.append(Layer(position, list(range(count)), own.tolist(), loadings))
            else:
                layers += [
                    Layer(position, [k], own[row > 0].tolist(), np.ones((1, 1))) for k, row in enumerate(loadings)
                ]
        return cls(fields, layers, min(cells, default=None))  # type: ignore[type-var]


def without_fields(terms: Terms) -> Terms:
    return [own for own in terms if not isinstance(own[1], Field)]


def _fields_of(
    factor: Factor, term: Field, by: tuple[Factor, ...], marks: MarkSpace, settings: Sequence[GroupSetting]
) -> list[NamedField]:
    names = [_classes_named(multiplier, factor, marks, settings) for multiplier in by]
    members: dict[tuple[Hashable, ...], list[int]] = {}
    for position, setting in enumerate(settings):
        members.setdefault(tuple(setting.covariates[name] for name in names if name != marks.name), []).append(position)
    kinds = enumerate(marks.types or ()) if marks.name in names else [(None, None)]
    label = ":".join(own.code for own in (*by, factor))
    return [
        NamedField(label, term, tuple(map(str, level if kind is None else (name, *level))), kind, tuple(positions))
        for (kind, name), (level, positions) in itertools.product(kinds, members.items())
    ]


def _classes_named(multiplier: Factor, factor: Factor, marks: MarkSpace, settings: Sequence[GroupSetting]) -> str:
    """The types, or the categorical property of the groups, by which a field differs."""
    spelt, first = ast.unparse(multiplier.tree), settings[0]
    of_groups = [name for name in first.covariates if not any(name in setting.surfaces for setting in settings)]
    for name in [*of_groups, *([marks.name] if marks.name and marks.types else [])]:
        plain, is_classes = {name, f"Q({name!r})"}, name == marks.name or name in first.levels
        if spelt in {f"C({form})" for form in plain} or (spelt in plain and is_classes):
            return name
    raise multiplier.error(
        f"Only the types, or classes of whole groups, may multiply {factor.code}: each class then gets a field of its "
        f"own. An effect of {multiplier.code} that changes over the window can be written {multiplier.code}:s(x, y)."
    )
