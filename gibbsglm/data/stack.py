"""Several rasters by name: the bands of a file, the variables of a Dataset, or the files of a folder."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from gibbsglm.common.errors import count_of, optional_import, suggestion
from gibbsglm.data import columns, tidying
from gibbsglm.data.covariates import RASTER_SUFFIXES, Covariates, opened
from gibbsglm.data.crs import common_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.raster_sources import FileSource, Source

StackLike: TypeAlias = Covariates | str | os.PathLike[str]  # an xarray Dataset is a mapping too


class Stack(Mapping[str, Any]):
    """Rasters by name, whose pixels are read when they are needed. ``covariates=`` takes one, or what makes one.

    A model that is given a stack and no window is fitted where all the bands that it uses have values.
    ``stack | {"road": ...}`` adds other covariates.

    Parameters
    ----------
    source : path, xarray Dataset or DataArray, or mapping
        The bands of a file are named by their descriptions, or else band1, band2 and so on. The rasters in a folder
        are named as their files are, without the suffix. A mapping may hold any covariates beside its rasters.
    names : list or mapping, optional
        A name for each band in turn, or new names for some.

    Examples
    --------
    >>> import pandas as pd, gibbsglm as gg
    >>> stack = gg.Stack({"bio_01": gg.Raster([[1, 2], [3, None]], x=[0, 1], y=[0, 1])}, names=["heat"])
    >>> stack.at(pd.DataFrame({"x": [0.9, 0.1], "y": [0.2, 0.8]}))["heat"].tolist()
    [2.0, 3.0]
    """

    def __init__(self, source: StackLike, names: Sequence[str] | Mapping[str, str] | None = None) -> None:
        found = _layers(source)
        self._layers = dict(zip(_renamed([name for name, _ in found], names), (layer for _, layer in found)))
        if not self.rasters:
            raise ValueError("A stack needs at least one raster, and this has none.")

    def __getitem__(self, name: str) -> Any:
        return self._layers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layers)

    def __len__(self) -> int:
        return len(self._layers)

    def __or__(self, others: Covariates) -> Stack:
        """With more covariates, or others in the place of some."""
        return Stack({**self, **others})

    @property
    def rasters(self) -> dict[str, Pixels]:
        """Without any functions, distances or numbers that a mapping held."""
        return {name: layer for name, layer in self.items() if isinstance(layer, Pixels)}

    @property
    def crs(self) -> str | None:
        """The coordinate system that the bands share, if any declares one."""
        return common_crs({f"band {name!r}": getattr(layer, "crs", None) for name, layer in self.items()})

    def require(self, names: Collection[str]) -> None:
        """Refuse a stack that lacks one of these bands."""
        if lacking := [name for name in names if name not in self]:
            raise ValueError(
                f"The model needs {columns.listed(lacking)}, but the bands are {columns.listed(self)}."
                f"{suggestion(lacking[0], self.keys() - set(names))} Name them with gg.Stack(source, names=...), or "
                f"add a raster or a number with gg.Stack(source) | {{{lacking[0]!r}: ...}}."
            )

    def at(self, records: pd.DataFrame, *, coords: CoordsLike | None = None) -> pd.DataFrame:
        """The value of each raster at each row of a table, under its index. NaN where there is none."""
        return tidying.values_at(self.rasters, self.crs, records, coords)

    def snap(self, records: pd.DataFrame, within: float = 2, *, coords: CoordsLike | None = None) -> pd.DataFrame:
        """A copy of a table in which records on missing pixels are moved to the nearest pixel that has all its values.

        A `DataWarning` counts those that were moved, and those that were too far, which stay where they are.

        Parameters
        ----------
        records : DataFrame or GeoDataFrame
        within : float
            The longest move, in pixels.
        coords : list of str, optional
            As for `PointPattern`.

        Returns
        -------
        DataFrame
            ``attrs["moved"]`` and ``attrs["too_far"]`` hold the counts.
        """
        return tidying.snapped(self.rasters, self.crs, records, within, coords)

    def thin(self, records: pd.DataFrame, by: Hashable = None, *, coords: CoordsLike | None = None) -> pd.DataFrame:
        """The first record in each pixel; or with `by`, such as the column of species, the first of each kind.

        A `DataWarning` counts those that were dropped, as does ``attrs["dropped"]``.
        """
        return tidying.thinned(self.rasters, self.crs, records, by, coords)

    def __repr__(self) -> str:
        return f"<Stack of {count_of(len(self), 'band')}: {', '.join(self)}>"


def is_stack(covariates: object) -> bool:
    """Whether some covariates say where the window is. Bands keep that when they are put in a dict with others."""
    if isinstance(covariates, Stack | str | os.PathLike) or hasattr(covariates, "dims"):
        return True
    return isinstance(covariates, Mapping) and any(isinstance(layer, Source) for layer in covariates.values())


def _layers(source: Any) -> list[tuple[str, Any]]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _of_folder(path) if path.is_dir() else _of_file(path)
    if hasattr(source, "data_vars"):
        shared = {"crs": source.attrs["crs"]} if source.attrs.get("crs") else {}
        # CF and rioxarray keep the coordinate system in a variable without dimensions, and bounds in others.
        bounds = {source[name].attrs.get("bounds") for name in source.coords}
        source = source.set_coords([name for name, own in source.data_vars.items() if own.ndim < 2 or name in bounds])
        arrays = (own.rename(name).assign_attrs(shared | own.attrs) for name, own in source.data_vars.items())
        return [layer for array in arrays for layer in _of_array(array)]
    if hasattr(source, "dims"):
        return _of_array(source)
    if isinstance(source, Mapping):
        return [(name, opened(layer)) for name, layer in source.items()]
    raise TypeError(
        "A stack is a raster file, a folder of them, an xarray Dataset or a mapping from names to rasters; got a "
        f"{type(source).__name__}."
    )


def _of_folder(folder: Path) -> list[tuple[str, Any]]:
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in RASTER_SUFFIXES and path.name[0] != ".")
    if not paths:
        raise ValueError(f"The folder {str(folder)!r} holds no raster, such as a file that ends in .tif.")
    each = [(path.stem, _of_file(path)) for path in paths]
    return [(stem if len(bands) == 1 else name, band) for stem, bands in each for name, band in bands]


def _of_file(path: Path) -> list[tuple[str, Any]]:
    descriptions = FileSource.descriptions(path)
    if not descriptions:
        return _layers(optional_import("xarray", f"Reading the variables of {path.name}").open_dataset(path))
    plain = [path.stem] if len(descriptions) == 1 else [f"band{k + 1}" for k in range(len(descriptions))]
    return [(text or name, FileSource(path, k + 1)) for k, (text, name) in enumerate(zip(descriptions, plain))]


def _of_array(array: Any) -> list[tuple[str, Any]]:
    dim = next((dim for dim in ("band", "variable") if array.sizes.get(dim, 0) > 1), None)
    if dim is None:
        return [(str(array.name or "band1"), opened(array))]
    labels = array.attrs.get("long_name")  # where rioxarray puts the descriptions
    if not isinstance(labels, tuple | list) or len(labels) != array.sizes[dim]:
        labels = [label if isinstance(label, str) else f"band{label}" for label in array[dim].to_numpy().tolist()]
    return [(label, opened(array.isel({dim: k}))) for k, label in enumerate(labels)]


def _renamed(old: list[str], names: Sequence[str] | Mapping[str, str] | None) -> list[str]:
    if isinstance(names, Mapping):
        if unknown := [name for name in names if name not in old]:
            raise ValueError(f"names renames {unknown[0]!r}, but the bands are {columns.listed(old)}.")
        names = [names.get(name, name) for name in old]
    new = old if names is None else [names] if isinstance(names, str) else list(names)
    if len(new) != len(old):
        raise ValueError(f"names has {count_of(len(new), 'name')} for {count_of(len(old), 'band')}.")
    if repeated := [name for name in new if new.count(name) > 1]:
        raise ValueError(f"Several bands are called {repeated[0]!r}. Name them with gg.Stack(source, names=[...]).")
    return new
