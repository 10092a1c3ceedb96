"""Values as JSON and arrays. Anything but a plain JSON value or a list is an object with one key, its tag."""

from __future__ import annotations

import datetime
import importlib
import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.data.background import KnownPlaces, PlaceValues
from gibbsglm.data.covariates import Distance, Function
from gibbsglm.data.crowding import Crowding
from gibbsglm.data.large_raster import LargeRaster
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.raster import Raster
from gibbsglm.data.surface import Surface
from gibbsglm.data.zones import Zones
from gibbsglm.formula import limits
from gibbsglm.formula.interpreter import MODULES, call
from gibbsglm.geometry.windows import Box, Polygon, Window
from gibbsglm.storage.archive import StorageError
from gibbsglm.storage.shapes import read_shape
from gibbsglm.terms import TERMS
from gibbsglm.terms.base import Term

_MAX_ROWS = 2**28  # a table without columns takes no room in a file, however long it claims to be


@dataclass(frozen=True)
class Named:
    """A value with the name under which the user would pass it in again, should it be or hold a function."""

    name: str
    value: Any


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.shared: list[Any] = []  # windows and surfaces, which many groups may have in common
        self._seen: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        match value:
            case np.generic():
                return self.encode(pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item())
            case float() if not math.isfinite(value):
                return {"float": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case list() | range():
                return [self.encode(item) for item in value]
            case tuple():
                return {"tuple": self.encode(list(value))}
            case Named(name, inner):
                return {"function": name} if is_code(inner) else self.encode(inner)
            case Mapping():
                return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
            case np.ndarray() if value.dtype.kind in "biuf" and value.ndim:
                self.arrays.append(value)
                return {"array": len(self.arrays) - 1}
            case np.ndarray():
                return {"objects": self.encode(value.tolist())}
            case pd.Categorical():
                return {"categorical": self.encode([value.codes, value.categories.tolist(), value.ordered])}
            case pd.RangeIndex(step=1):
                return {"range": self.encode([value.start, value.start + len(value), value.name])}
            case pd.Index():
                levels = [self._level(value.get_level_values(k)) for k in range(value.nlevels)]
                return {"index": [levels, self.encode(list(value.names))]}
            case pd.Series():
                return {"series": self.encode([_column(value), value.index, value.name])}
            case pd.DataFrame():
                columns = [_column(column) for _, column in value.items()]
                return {"frame": self.encode([columns, value.index, value.columns.tolist()])}
            case datetime.datetime():
                return {"time": value.isoformat()}
            case datetime.date():
                return {"date": value.isoformat()}
            case shapely.Geometry():
                return {"geometry": self.encode(np.frombuffer(shapely.to_wkb(value), np.uint8))}
            case ModuleType() if value.__name__ in MODULES:
                return {"module": value.__name__}
            case type() if value in TERMS.values():
                return {"class": value.__name__}
            case Term() if type(value) in TERMS.values():
                return {"term": [type(value).__name__, self.encode(_arguments(value))]}
            case Window() | Surface():
                if id(value) not in self._seen:
                    tag, body = _described(value)
                    self.shared.append({tag: self.encode(body)})
                    self._seen[id(value)] = len(self.shared) - 1, value
                return {"shared": self._seen[id(value)][0]}
        raise StorageError(
            f"A {type(value).__name__} ({value!r:.60}) cannot be saved. Use plain numbers, text, lists, arrays or "
            "tables."
        )

    def _level(self, labels: pd.Index) -> Any:
        """A million names would overfill the manifest, so they go in an array. What a file cannot hold becomes text."""
        if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biuf":
            return self.encode(labels.to_numpy())
        try:
            text = json.dumps(self.encode(labels.tolist()))
        except StorageError:
            text = json.dumps(list(map(str, labels)))
        return {"packed": self.encode(np.frombuffer(text.encode(), np.uint8))}


def _described(value: Window | Surface) -> tuple[str, Any]:
    """The tag of a window or a surface, and what is saved under it."""
    match value:
        case Box():
            return "box", [value.lower.tolist(), value.upper.tolist()]
        case Polygon():
            return "polygon", value.geometry
        case Raster():
            return "raster", [value.numbers_on_grid, value.axes, value.levels, value.crs, value.old_ties]
        case LargeRaster():
            return "large_raster", [*value.describe(), value.old_ties]
        case PlaceValues():
            return "place_values", [value.known.coords, value.values, value.levels]
        case Distance():
            return "distance", [shapely.geometrycollections(value.shapes), value.crs]
        case Crowding():
            return "crowding", [value.points, value.weights, value.scale, value.kernel, value.crs]
        case Zones():
            shapes = shapely.geometrycollections(value.shapes)
            return "zones", [shapes, value.values, value.levels, value.crs, value.old_ties]
    raise StorageError(f"A {type(value).__name__} cannot be saved.")


def _arguments(term: Term) -> dict[str, Any]:
    return {name: getattr(term, name) for name in inspect.signature(type(term)).parameters}


def is_code(value: Any) -> bool:
    """Whether a value is or holds the user's own code, which is saved by name only."""
    if isinstance(value, Surface):
        return isinstance(value, Function)
    if type(value) in TERMS.values():
        return any(map(callable, _arguments(value).values()))
    if isinstance(value, dict | list | tuple):
        return any(map(is_code, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Term) or (callable(value) and value not in TERMS.values())


def _column(series: pd.Series) -> Any:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array
    return series.to_numpy() if series.dtype.kind in "biuf" else series.tolist()


class Decoder:
    def __init__(self, shared: list[Any], arrays: Mapping[int, Array], functions: Mapping[str, Any]) -> None:
        self.arrays, self.functions, self.shared = dict(arrays), functions, list[Any]()
        self.unused = set(functions)
        self._most_rows = max([2**16, *(array.size for array in arrays.values())])  # a range takes no room in a file
        for entry in shared:
            self.shared.append(self.decode(entry))
            if not isinstance(self.shared[-1], Window | Surface):
                raise ValueError("it shares something other than a window or a covariate")

    def decode(self, entry: Any) -> Any:
        if isinstance(entry, list):
            return [self.decode(item) for item in entry]
        if not isinstance(entry, dict):
            return entry
        ((tag, body),) = entry.items()
        match tag, self.decode(body):
            case "float", text:
                return float(text)
            case "tuple", items:
                return tuple(items)
            case "dict", pairs:
                return dict(pairs)
            case "array", number:
                return self.arrays.pop(number)  # each is used once, so a file cannot multiply its size
            case "objects", items:
                return np.array(items, object)
            case "categorical", [codes, labels, *ordered]:  # version 1 does not say
                return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered == [True])
            case "packed", data:
                return self.decode(json.loads(data.tobytes()))
            case "range", [start, stop, name] if stop - start <= self._most_rows:
                return pd.RangeIndex(start, stop, name=name)
            case "index", [[labels], [name]]:
                return pd.Index(labels, name=name, tupleize_cols=False)
            case "index", [levels, names]:
                return pd.MultiIndex.from_arrays(levels, names=names)
            case "series", [values, index, name]:
                return pd.Series(values, _index(index, [values]), name=name)
            case "frame", [columns, index, names]:
                return pd.DataFrame(dict(enumerate(columns)), _index(index, columns)).set_axis(names, axis=1)
            case "time", text:
                return pd.Timestamp(text)
            case "date", text:
                return datetime.date.fromisoformat(text)
            case "geometry", data:
                return read_shape(data.tobytes())
            case "module", name if name in MODULES:
                return importlib.import_module(name)
            case "class", name:
                return TERMS[name]
            case "term", [name, arguments]:
                with limits.allowance([]):
                    return call(TERMS[name], [], arguments)
            case "function", name:
                if name not in self.functions:
                    raise StorageError(
                        f"This fit uses your own {name!r}, and code is never saved. Pass it in again: gg.load(path, "
                        f"functions={{{name!r}: ...}})."
                    )
                self.unused.discard(name)
                return self.functions[name]
            case "shared", number:
                return self.shared[number]
            case "box", [lower, upper]:
                return Box(lower, upper)
            case "polygon", geometry:
                return Polygon(geometry)
            case "raster", [numbers, axes, levels, crs, *old]:  # versions 1 and 2 have the old ties, and do not say
                return _with(Raster(numbers, *axes), levels=levels, crs=crs, old_ties=old != [False])
            case "large_raster", [axes, levels, crs, parts, *old]:
                return _with(LargeRaster.restore(axes, levels, crs, parts), old_ties=old != [False])
            case "place_values", [places, values, levels]:
                return PlaceValues(KnownPlaces(places), values, levels)
            case "distance", [shapes, crs]:
                return _with(Distance(shapely.get_parts(shapes)), crs=crs)
            case "crowding", [points, weights, scale, kernel, crs]:
                by = PointPattern.trusted(points, Box(*np.zeros((2, points.shape[1]))), crs=crs)  # no window is used
                return Crowding(by, scale, weights=weights, kernel=kernel)
            case "zones", [shapes, values, levels, crs, *old]:
                values = values if levels is None else pd.Categorical(values, levels)
                return _with(Zones(shapely.get_parts(shapes), values), crs=crs, old_ties=old != [False])
        raise ValueError(f"unknown entry {tag!r}")


def _index(labels: pd.Index | int | list[Any], columns: list[Any]) -> pd.Index | list[Any]:
    """Before version 3, an index was its length or a list of its labels."""
    size = labels if isinstance(labels, int) else len(labels)
    if any(len(column) != size for column in columns) or size > _MAX_ROWS:
        raise ValueError("the columns of a table do not match its rows")
    return pd.RangeIndex(labels) if isinstance(labels, int) else labels


def _with(surface: Surface, **attributes: Any) -> Surface:
    vars(surface).update(attributes)
    return surface
