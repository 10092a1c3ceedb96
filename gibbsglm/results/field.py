"""What every fit with latent fields can do, whatever its family."""

from __future__ import annotations

import copy
import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.keywords import require_known
from gibbsglm.data.raster import Raster
from gibbsglm.data.smoothing import on_grid, pixel_grid
from gibbsglm.estimation.contrasts import ContrastErrors
from gibbsglm.estimation.field.fitted import FieldLevels, FittedFields, Posterior
from gibbsglm.estimation.field.remarks import CLEAR
from gibbsglm.inference.bootstrap import Bootstrap, Refit
from gibbsglm.inference.monte_carlo import Simulator, TestResult
from gibbsglm.plotting import maps
from gibbsglm.results.bands import Linearised
from gibbsglm.results.comparable import refuse_size
from gibbsglm.results.diagnostics import Diagnostics
from gibbsglm.results.field_comparison import added_fields, field_test
from gibbsglm.results.field_estimates import FieldEstimates
from gibbsglm.results.nesting import ComparedByWald
from gibbsglm.results.panel import Panel
from gibbsglm.results.prediction import Pixels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIELD_PLOTS = ("field", "field_sd", "exceedance")


def taking_field(method: Callable[..., Any]) -> Callable[..., Any]:
    """A family's way to predict, with the further keyword `field`."""

    def predicting(self: WithField, *arguments: Any, field: bool = True, **options: Any) -> Any:
        return method(self._seeing(field), *arguments, **options)

    plain, name = inspect.signature(method), method.__qualname__.rpartition(".")[2]
    parameters = [*plain.parameters.values(), inspect.signature(predicting).parameters["field"]]
    predicting.__name__, predicting.__signature__ = name, plain.replace(parameters=parameters)  # type: ignore[attr-defined]
    predicting.__doc__ = (
        f"As `{name}` of a fit without fields, but with the fitted ones, and their uncertainty in any errors.\n\n"
        "``field=False`` gives instead the mean intensity over all fields, or the chances of the types with the fields "
        "at 0. That also holds beyond the box round the window."
    )
    return predicting


class FieldMap(NamedTuple):
    """The `mean` of a latent field given the data, and its standard deviation, `sd`. Each is a Raster.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> mean, sd = gg.ppm("~ Field(cell=0.1)", gg.datasets.load("redwood")).fit().field()
    >>> mean.values.shape
    (10, 10)
    """

    mean: Raster
    sd: Raster

    @property
    def std(self) -> Raster:
        """The same as `sd`."""
        return self.sd


class WithField(ComparedByWald):
    """Results whose model has the fitted fields in its offset, so that predictions and residuals follow them."""

    estimates: FieldEstimates
    _plain: ClassVar[type[Diagnostics]]  # the results of the same family without a field
    _is_fitted = True  # false in a copy that has the mean over all fields
    _lacks: ClassVar = {"refine glm_results": "A model with a Field has no likelihood that this could work on."}

    def __init__(self, model: Any, estimates: FieldEstimates) -> None:
        super().__init__(model, estimates)
        self.model = model.with_field(self._fields.levels())

    @cached_property
    def _fields(self) -> FittedFields:
        seen, posteriors = self.model.observations, [Posterior(**own) for own in self.estimates.posteriors]
        return FittedFields(
            self.model.latent, seen.settings, seen.marks, posteriors, self.estimates.logs, self._link == "log"
        )

    def _seeing(self, field: bool) -> Self:
        """These results, or without the fitted `field` a copy that predicts for a place far from all data."""
        if not isinstance(field, bool | np.bool_):
            raise TypeError(f"field must be True, for the fitted one, or False, for the mean over all; got {field!r}.")
        if field:
            return self
        other = copy.copy(self)
        other.model, other._is_fitted = self.model.with_field(self._fields.levels(fitted=False)), False
        return other

    @property
    def lattice_error(self) -> float:
        """How far finer cells might still move a coefficient of a covariate or an interaction, in standard errors."""
        return float(self.estimates.lattice_error)

    @cached_property
    def _symbols(self) -> list[str]:
        """The names of each field's scale and variance. They get a prefix if an interaction has the same."""
        names = [own.symbol(name) for own in self.model.latent.fields for name in ("scale", "variance")]
        taken = self.model.natural(self.estimates.theta)
        return [f"Field.{name}" if name in taken else name for name in names]

    def natural(self, theta: Array) -> dict[str, float]:
        return super().natural(theta) | dict(zip(self._symbols, self._fields.values.ravel().tolist()))

    def natural_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the natural parameters, in the columns 0 and 1.

        A scale or a variance that was given has none. If there is no clear sign of a field, its variance may be 0 and
        its scale anything.
        """
        variances = np.diag(self.estimates.logs_cov)
        errors = ContrastErrors(np.where(variances > 0, variances, np.nan), np.full(len(variances), np.inf))
        own = np.exp(self.estimates.logs.reshape(-1, 1) + np.outer(errors.margin(alpha), [-1, 1])).reshape(-1, 2, 2)
        absent = (self.estimates.field_ratios < CLEAR) & (variances[1::2] > 0)
        own[absent, 1, 0], own[absent & (variances[::2] > 0), 0] = 0, (0, np.inf)
        limits = super().natural_conf_int(alpha).reindex(self.natural_params.index)
        limits.loc[self._symbols] = own.reshape(-1, 2)
        return limits

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth term and each field."""
        labels = [own.symbol(own.label) for own in self.model.latent.fields]
        fields, smooths = pd.Series(self.estimates.field_edf, labels), super().edf
        return pd.concat([smooths, fields]) if len(smooths) else fields

    def _error_facts(self) -> dict[str, Any]:
        lattices = [mesh.cells for mesh in self._fields.meshes.values()]
        shapes = {" x ".join(map(str, lattice.shape)) + " cells" for lattice in lattices}
        size = f"{shapes.pop()} of" if len(shapes) == 1 else "cells of"
        facts = {"Lattice": f"{size} width {np.median([lattice.width for lattice in lattices]):.3g}"}
        facts["Lattice error"] = f"{self.lattice_error:.3f} s.e."
        facts["Standard errors"] = "with the field" + " and the interaction" * self._interacts
        return facts | super()._error_facts()

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        labels, limits = self.edf.index[-len(self._fields.values) :], self.natural_conf_int(alpha).loc[self._symbols]
        columns = np.column_stack([self._fields.values.ravel(), limits]).reshape(len(labels), 6)
        ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table = pd.DataFrame(columns, labels, ["scale", *ends, "variance", *(f" {end}" for end in ends)])
        others = [own.drop([*labels, *self._symbols], errors="ignore") for own in super()._tables(alpha)]
        return [*others, table.assign(**{"effective df": self.estimates.field_edf}).rename_axis("Fields")]

    @property
    def _basis(self) -> dict[str, object]:
        """The AIC judges the fitted intensity by its effective degrees of freedom, as it does a smooth term."""
        return super()._basis | {"estimator": self._plain}

    def field(self, mark: Hashable = None, group: Hashable = None, *, pixels: Pixels | None = None) -> Any:
        """Maps of a field's mean given the data, and of its standard deviation.

        Parameters
        ----------
        mark : optional
            A type, for all that is added to its log intensity: its own field and the shared one. With fixed positions,
            that less the mean for the other types. By default the shared field, or the one field of two types.
        group : optional
        pixels : int or sequence of int, optional
            The size of the rasters. By default a pixel is a cell of the lattice.

        Returns
        -------
        FieldMap
            A pair of rasters, `mean` and `sd`. They come in a dict by type if no field is shared and no mark is
            given, and in a dict by group if no group is.
        """
        seen = self.model.observations
        if group is None and seen.groups is not None:
            return {setting.label: self.field(mark, setting.label, pixels=pixels) for setting in seen.settings}
        position, types = seen.position_of(group), seen.marks.types
        if mark is not None and not types:
            raise ValueError("mark does not apply, since this model has no types, and one field for all points.")
        layer = self._fields.layers[number := self._fields.layer_of(position, 0)][0]
        shared = np.array([self.model.latent.fields[k].kind is None for k in layer.fields], float)
        if mark is None and (shared.any() or (self._link == "logit" and len(shared) == 1)):
            return self._map(number, shared if shared.any() else np.ones(1), pixels)
        if mark is None:
            return {label: self.field(label, group, pixels=pixels) for label in types}
        kind = int(seen.marks.encode(pd.Series([mark]), 1)[0])
        layer = self._fields.layers[number := self._fields.layer_of(position, kind)][0]
        weights = layer.loadings[layer.kinds.index(kind)]
        if self._link == "logit":
            weights = weights - np.delete(layer.loadings, kind, axis=0).mean(axis=0)
        return self._map(number, weights, pixels)

    def _map(self, number: int, weights: Array, pixels: Pixels | None) -> FieldMap:
        seen, (layer, own) = self.model.observations, self._fields.layers[number]
        window, shape = seen.settings[layer.position].window, np.maximum(own.shape, 2)
        grid = pixel_grid(window, shape if pixels is None else pixels)
        areas, nodes, _ = window.cells(grid.edges)
        found, values = self._fields.at(number, nodes[areas > 0]), np.full((2, grid.size), np.nan)
        cov = np.nan_to_num(self.estimates.uncertainty.cov[np.ix_(own.index, own.index)])
        sway = weights @ found.sway
        variance = weights @ found.spread @ weights + np.sum(sway @ cov * sway, axis=1)
        values[:, areas > 0] = found.mean @ weights, np.sqrt(variance)
        return FieldMap(*(on_grid(grid, each, seen.crs) for each in values))

    def _widened(
        self, fitted: Linearised, position: int, places: Array, kind: int, weights: Array | None
    ) -> Linearised:
        """A prediction for one type with the uncertainty of the fields, which move with the coefficients.

        It is a sum over the types' log intensities with `weights` shaped (places, types), or for None the type's own.
        """
        layer, own = self._fields.layers[number := self._fields.layer_of(position, kind)]
        loadings = (
            layer.loadings[[layer.kinds.index(kind)] * len(places)] if weights is None else weights @ layer.loadings
        )
        if not self._is_fitted:
            which = 2 * np.array(layer.fields) + 1  # a mean intensity rises with the variances, which are estimates
            slopes = self._fields.averaged * loadings**2 * self._fields.values[layer.fields, 1] / 2
            return fitted._replace(unseen=np.sum(slopes @ self.estimates.logs_cov[np.ix_(which, which)] * slopes, 1))
        found, columns = self._fields.at(number, places), np.union1d(fitted.columns, own.index)
        slopes, known = np.zeros((len(places), len(columns))), ~np.isnan(np.diag(self.estimates.uncertainty.cov))
        slopes[:, np.searchsorted(columns, fitted.columns)] = fitted.slopes
        sway = np.einsum("nf,nfq->nq", loadings, found.sway) * known[own.index]
        slopes[:, np.searchsorted(columns, own.index)] -= sway
        unseen = np.einsum("nf,nfg,ng->n", loadings, found.spread, loadings)
        return Linearised(fitted.level, slopes, columns, unseen, self._fields.averaged * unseen / 2)

    def exceedance(self, level: float, *arguments: Any, **options: Any) -> Any:
        """The probability that the intensity, or with fixed positions the chance of a type, is above a level.

        The other arguments are those of `get_prediction`, and the result has the shape of `predict`. It holds at
        each place by itself, and not for a whole region at once.
        """
        return self.get_prediction(*arguments, **options).exceedance(level)

    def _curve(self, *arguments: Any) -> tuple[pd.DataFrame, Array, Array]:  # type: ignore[override]
        """An effect belongs to no one place, so it takes the mean over all fields."""
        return super(WithField, self._seeing(False))._curve(*arguments)

    def _sensitivity(self) -> Any:
        raise ValueError(
            "With a Field, a deleted point also moves the field, and its influence has no formula here. Refit without "
            "the points that you doubt."
        )

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """As for a fit without a field, and with three more kinds.

        "field" and "field_sd" draw the maps of `field`, and "exceedance" that of `exceedance`, for a `level`.
        """
        if kind not in FIELD_PLOTS:
            return super().plot(*filter(None, [kind]), ax=ax, **options)  # type: ignore[misc]
        require_known(f"plot({kind!r})", options, ["mark", "group", "pixels", *["level"] * (kind == "exceedance")])
        is_shared = kind != "exceedance" and any(own.kind is None for own in self.model.latent.fields)
        panel = Panel.of(self.model.observations, options.pop("mark", None), options.pop("group", None), is_shared)
        options |= panel.choice
        if kind != "exceedance":
            raster, label = self.field(**options)[kind != "field"], kind.replace("_sd", ", s.d.")
        elif "level" in options:
            raster, label = self.exceedance(**options), f"chance of exceeding {options['level']:.3g}"
        else:
            raise ValueError("Say which level to compare with, as in plot('exceedance', level=0.01).")
        return panel.titled(maps.surface(raster, panel.points, label, ax))

    def simulate(
        self,
        size: int | None = None,
        *,
        field: str | bool = "fitted",
        rng: Seed = None,
        n_jobs: int | None = None,
        **options: Any,
    ) -> Any:
        """Draw from the fitted model, with the `options` that a fit without a field takes.

        With ``field="fitted"`` (or True) each pattern has the patches of the data: its field is drawn about the fitted
        one, by how well that is known. With "new" (or False) it has a fresh field of the same scale and variance.
        Envelopes and tests take `field` too.
        """
        return self._simulations(size, rng, n_jobs, field=field, **options)

    def _simulator(self, field: str | bool = "fitted", **options: Any) -> Simulator:
        if isinstance(field, bool | np.bool_):
            field = "fitted" if field else "new"
        new = checks.one_of("field", field, ("fitted", "new")) == "new"
        if options.get("window") is not None:
            raise ValueError("The field lies on a lattice over the window of the fit, so it cannot go to another.")
        self._simulator_with(self._fields.levels(), new, options)  # checks the options
        return functools.partial(self._simulated, new, options)

    def _simulated(self, new: bool, options: Mapping[str, Any], rng: np.random.Generator) -> tuple[Any, Any]:
        return self._simulator_with(self._fields.draw(rng, new), new, options)(rng)

    @abstractmethod
    def _simulator_with(self, levels: FieldLevels, new: bool, options: Mapping[str, Any]) -> Simulator:
        """For known fields."""

    def bootstrap(self, size: int, *, rng: Seed = None, n_jobs: int | None = None, **simulation: Any) -> Bootstrap:
        """Simulate `size` patterns, by default each with a new field, and refit each on the lattice of this fit."""
        return super().bootstrap(size, rng=rng, n_jobs=n_jobs, **{"field": "new"} | simulation)

    def _refit(self) -> Refit:
        return self._replicate

    def _compare(self, smaller: Self, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        """Wald's test of some terms; or the test of some fields."""
        if not (added := added_fields(smaller, self)).any():
            return super()._compare(smaller, size, rng, n_jobs)
        refuse_size(size)
        self._nesting(smaller)  # checks that the two have the same data
        return field_test(self.estimates.field_ratios[added])
