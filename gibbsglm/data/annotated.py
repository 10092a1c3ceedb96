"""The cells of an AnnData object or an .h5ad file: their positions and `obs`, and never the expression matrix."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import optional_import
from gibbsglm.data.columns import listed
from gibbsglm.data.layouts import CoordsLike, ranked_readings
from gibbsglm.geometry.windows import AXES

if TYPE_CHECKING:
    import h5py

_SPATIAL_KEYS = ("spatial", "X_spatial")


@runtime_checkable
class AnnDataLike(Protocol):
    """The part of an ``anndata.AnnData`` that says where its cells are, and what is known of them."""

    @property
    def obs(self) -> pd.DataFrame: ...

    @property
    def obsm(self) -> Mapping[str, ArrayLike]: ...


class Embedding(list[Hashable]):
    """The coordinate columns of a `cell_table`, with the key of ``obsm`` that they came from."""

    def __init__(self, axes: list[str], key: str) -> None:
        super().__init__(axes)
        self.key = key


def cell_table(
    obs: pd.DataFrame, obsm: Mapping[str, ArrayLike], coords: CoordsLike | None, dim: int | None
) -> tuple[pd.DataFrame, CoordsLike | None]:
    """One table of the cells, and its coordinate columns. `coords` is a key of `obsm`, or columns of `obs`."""
    keys = _SPATIAL_KEYS if coords is None else [coords] if isinstance(coords, str) else coords
    key = next((key for key in keys if key in obsm), None) if coords is None or len(keys) == 1 else None
    if key is None:
        if (coords is None and not ranked_readings(obs.columns, dim)) or (len(keys) == 1 and keys[0] not in obs):
            raise ValueError(
                f"The AnnData has no obsm[{keys[0]!r}]. Say where the positions are with coords=: one of the keys of "
                f"obsm, {listed(obsm)}, or some of the columns of obs, {listed(obs.columns)}."
            )
        return obs, coords
    given = obsm[str(key)]
    if isinstance(given, pd.DataFrame) and (named := ranked_readings(given.columns, None)):
        given = given[named[0][0].names]
    positions = np.asarray(given)
    if positions.ndim != 2 or positions.shape[1] > 3 or positions.dtype.kind not in "iuf":
        raise ValueError(f"obsm[{key!r}] must hold up to three numbers for each cell; its shape is {positions.shape}.")
    if dim is None and positions.shape[1] == 3 and len(np.unique(positions[:, 2])) == 1:
        dim = 2
    axes = list(AXES[: positions.shape[1]])
    table = obs.rename(columns={axis: f"obs_{axis}" for axis in axes}).assign(**dict(zip(axes, positions.T)))
    return table, Embedding(axes[:dim], str(key))


def read_h5ad(path: Path, coords: CoordsLike | None, dim: int | None) -> tuple[pd.DataFrame, CoordsLike | None]:
    """Like `cell_table`, from a file."""
    h5py = optional_import("h5py", f"Reading {path.name}")
    try:
        with h5py.File(path, "r") as file:
            if not isinstance(file["obs"], h5py.Group):
                raise ValueError(f"{path.name} is in the format of anndata 0.6. Read it with anndata, and pass that.")
            wanted = {*_SPATIAL_KEYS, *([coords] if isinstance(coords, str) else coords or ())}
            # Embeddings can be nearly as large as the expression matrix, so only their names are taken.
            obsm = {key: _matrix(item) if key in wanted else () for key, item in file.get("obsm", {}).items()}
            return cell_table(_frame(file["obs"]), obsm, coords, dim)
    except (OSError, KeyError) as error:
        raise ValueError(f"{path.name} cannot be read as an AnnData file: {error}") from None


def _matrix(item: h5py.Group | h5py.Dataset) -> Array | pd.DataFrame:
    return _frame(item) if "column-order" in item.attrs else np.asarray(item)


def _frame(group: h5py.Group) -> pd.DataFrame:
    columns: dict[Hashable, ArrayLike] = {name: _column(group[name]) for name in group.attrs["column-order"]}
    return pd.DataFrame(columns, index=pd.Index(_column(group[group.attrs["_index"]])))


def _column(item: h5py.Group | h5py.Dataset) -> Array | pd.api.extensions.ExtensionArray:
    """One column, in any of the encodings of anndata's specification."""
    if "categories" in item.attrs:  # anndata 0.7 points from the codes to their categories
        return _categorical(item, item.file[item.attrs["categories"]])
    if hasattr(item, "dtype"):
        return item.asstr()[()] if item.dtype.kind in "OS" else item[()]
    if "codes" in item:
        return _categorical(item["codes"], item["categories"])
    values = pd.array(_column(item["values"]))
    values[item["mask"][()]] = pd.NA
    return values


def _categorical(codes: h5py.Dataset, categories: h5py.Group | h5py.Dataset) -> pd.Categorical:
    ordered = codes.parent.attrs.get("ordered", categories.attrs.get("ordered", False))
    return pd.Categorical.from_codes(codes[()], _column(categories), ordered=bool(ordered))
