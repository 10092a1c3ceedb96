"""How much the fitted fields vary at each wavelength, next to what their prior expects.

Real patchiness often has two scales, such as soil and seed fall, and a Matérn field has one. It then follows the
finer, of which the data show more, and understates the coarser, on which the error of a smooth covariate depends. So
the errors take the variance at each wavelength from the fitted field itself.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.sheet import Sheet

_LONGEST = 10  # waves that count as equally long, since there are too few to tell apart
_BAND = np.log(4)  # in the log of the squared frequency: an octave
_TRUST = 2.0  # the prior counts for so many waves in each band
_DOUBT, _MOST_DOUBT = 7.0, 0.4  # a ratio from n waves is raised by the first over n, up to the second
_LEAST = 0.5  # of a ratio
_LEVELS = 16  # of the information, by which it is summed over the nodes


def power_ratios(members: Sequence[tuple[Sheet, int]], root: Array) -> list[Array]:
    """For one field, as it is in each of some sheets: the ratio for each of the `waves` of its prior.

    `root` is that of the coefficients' covariance. A band in which the data show few waves has a rough ratio, which is
    raised, as Student's t widens an interval.
    """
    frequencies = [sheet.priors[k].squared_frequencies for sheet, k in members]
    lowest = min(np.sort(own)[min(_LONGEST, len(own) - 1)] for own in frequencies)
    places = [np.log(np.maximum(own / lowest, 1)) / _BAND for own in frequencies]
    bands = np.arange(int(max(own.max() for own in places)) + 2)
    excess, weight = np.zeros(len(bands)), np.full(len(bands), _TRUST)
    for (sheet, k), place in zip(members, places):
        prior, shares = sheet.priors[k], np.maximum(1 - np.abs(place - bands[:, None]), 0)
        seen = np.sort(sheet.mesh.gather(sheet.evidence.in_fields(sheet.values)[1][:, k, k])) / sheet.dispersion
        levels = np.array([part.mean() for part in np.array_split(seen, min(_LEVELS, len(seen)))])[:, None]
        shown = np.mean(levels / (levels + prior.precisions), axis=0)  # the variance of a fitted wave, by the prior
        # The coefficients take a part of that, above all of the few long waves that a smooth covariate shares.
        taken = prior.waves(prior.whiten(sheet.sway[:, k]))
        own = root[sheet.evidence.columns]
        shown = np.maximum(shown - sheet.dispersion * np.sum(taken @ (own @ own.T) * taken, axis=1), 0)
        excess += shares @ (prior.waves(prior.whiten(sheet.mean[:, k])) ** 2 - shown)
        weight += shares @ shown**2
    ratios = 1 + excess / weight
    ratios = np.maximum(ratios + np.maximum(ratios, 1) * np.minimum(_DOUBT / weight, _MOST_DOUBT), _LEAST)
    return [np.interp(place, bands, ratios) for place in places]
