"""The area-interaction process (Baddeley and Turner 2000, section 6.2)."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.terms.local import LocalInteraction


class AreaInter(LocalInteraction):
    """A new point has the factor eta to the power of the share of its disc that other discs cover already.

    Any eta is valid, and one above 1 gives clusters. Baddeley and Turner's gamma, ``eta ** (1 / (pi r^2))``, is
    reported too; their beta is ``beta * eta``.

    Parameters
    ----------
    r : float
        The radius of the discs. The term reaches twice as far.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ AreaInter(r=0.42)", gg.datasets.load("swedishpines")).fit()
    >>> res.natural_params.index.tolist()
    ['beta', 'eta', 'gamma']
    """

    symbols = ("eta",)
    planar = True

    def __init__(self, r: float) -> None:
        self.r = checks.positive("The radius r", r)
        self.range, self.args = 2 * self.r, (self.r,)

    def natural(self, coefficients: Array) -> dict[str, float]:
        return {"eta": np.exp(coefficients[0]), "gamma": np.exp(coefficients[0] / (math.pi * self.r**2))}

    def coefficients(self, natural: Mapping[str, float]) -> Array:
        if "eta" not in natural and "gamma" in natural:
            return np.log([natural["gamma"]]) * math.pi * self.r**2
        return super().coefficients(natural)

    @staticmethod
    def change(points: Array, site: Array, args: Array) -> float:
        """By Green's theorem round the uncovered part, in units of r and with the site at the origin.

        That part is bounded by the exposed arcs of the new circle, and by those of other circles inside it.
        """
        count = len(points)
        if count == 0:
            return 0.0
        if count == 1:  # a lens
            half = min(math.hypot(points[0, 0] - site[0], points[0, 1] - site[1]) / (2 * args[0]), 1.0)
            return 2 * (math.acos(half) - half * math.sqrt(1 - half * half)) / math.pi
        arcs = np.empty((2 * count + 2, 2))
        uncovered = 0.0
        for i in range(-1, count):  # -1 is the new circle
            x, y, middle, half = 0.0, 0.0, 0.0, math.pi
            if i >= 0:
                x, y = (points[i, 0] - site[0]) / args[0], (points[i, 1] - site[1]) / args[0]
                if x * x + y * y < 1e-24:
                    return 1.0
                middle, half = math.atan2(-y, -x), math.acos(min(math.sqrt(x * x + y * y) / 2, 1.0))
            arcs[0, 0], arcs[0, 1], exposed = -half, half, 1
            for j in range(count):
                dx, dy = (points[j, 0] - site[0]) / args[0] - x, (points[j, 1] - site[1]) / args[0] - y
                apart = math.sqrt(dx * dx + dy * dy)
                if apart < 1e-12 and j < i:  # of circles that coincide, the first stands for all
                    exposed = 0
                if exposed == 0:
                    break
                if apart < 1e-12 or apart >= 2:
                    continue
                centre, spread = math.atan2(dy, dx) - middle, math.acos(apart / 2)
                for turn in (-2 * math.pi, 0.0, 2 * math.pi):
                    low, high = centre + turn - spread, centre + turn + spread
                    for k in range(exposed - 1, -1, -1):
                        start, stop = arcs[k, 0], arcs[k, 1]
                        if low >= stop or high <= start:
                            continue
                        exposed -= 1
                        arcs[k, 0], arcs[k, 1] = arcs[exposed, 0], arcs[exposed, 1]
                        for left, right in ((start, low), (high, stop)):
                            if left < right:
                                arcs[exposed, 0], arcs[exposed, 1] = left, right
                                exposed += 1
            for k in range(exposed):
                start, stop = middle + arcs[k, 0], middle + arcs[k, 1]
                if i < 0:
                    uncovered += stop - start
                else:
                    uncovered -= stop - start + x * (math.sin(stop) - math.sin(start))
                    uncovered += y * (math.cos(stop) - math.cos(start))
        return min(max(1 - uncovered / (2 * math.pi), 0.0), 1.0)
