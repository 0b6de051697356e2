"""Fits the brightness to pairs of events by least squares, on either processor. docs/method.md has the cost."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..mapping.mapper import NODE
from ..numeric.compiled import Array, f32
from .grey_map import GreyMap
from .processors import Placed, Processor
from .window import Membrane, Spectrum, Window

# All weights are divided by the travel plus this, so that they are alike wherever the camera has looked.
_PRIOR_TEXELS = 3.0
# A pair's weight is about this over its length. Steep edges are then as stiff as gentle ones, which speeds the solver.
_PLAIN_TEXELS = 1.5
# This is added to each length, since the shortest pairs are mostly noise.
_SHORTEST_TEXELS = 0.4
# A pair has this weight besides, so that a faint edge, which gives only long ones, still shows.
_LONG_WEIGHT = 0.4
# A place that gave no events is flat, and gets this stiffness. Without it, edges that do not quite agree have halos.
_FLAT_STIFFNESS = 1.0
# That stiffness has halved where a pixel fires this often in a texel of travel.
_FAINT_RATE = 0.015
# This stiffness, over the travel of the pixels that were used, smooths what few events have shown.
_NOISE_STIFFNESS = 0.1
# This one carries a change on into places without any events.
_LEAST_STIFFNESS = 0.002
# This one holds the gradients of the picture so far.
_KNOWN_STIFFNESS = 0.3
# Brightness is evened out over wider angles than this, which keeps a high dynamic range readable.
_WIDEST_SHADING_RAD = math.radians(30)
# The preconditioner takes the pairs for a membrane that gives way at the finest detail, beside one of this stiffness.
_USUAL_STIFFNESS = 0.2
# It has given way by half at about this wave number, in radians for each texel.
_YIELDING_WAVE = 1.8
# A pair that is off by this many thresholds has half its weight.
_OUTLIER_STEPS = 2.0
# A pixel is blind just after an event, and may miss steps. So an excess over the step is this much more of an outlier.
_MISSED_FACTOR = 7.0
# The two thresholds lie within this share of their mean. A lone edge gives one polarity, and must not pass for that.
_MOST_IMBALANCE = 0.35


class Fit:
    """The picture so far, and what one stretch of events adds to it."""

    def __init__(self, processor: Processor, known: GreyMap, travel: Array, share: float, height: int) -> None:
        """`travel` is the stretch's, whose events come from a `share` of the pixels. The fit has `height` rows."""
        xp = processor.xp
        self._processor = processor
        self._share = share
        self._travel = known.travel + travel
        self.window = window = Window.round(self._travel > 0, height)
        self.zoom = height / (NODE * len(travel))
        """Its texels for one of the map of edges, along a side."""
        self.spectrum = Spectrum(xp, window.shape)
        self._known = window.cut(xp, known.brightness)
        self.brightness = self._known.copy()
        self._scales = window.cut(xp, 1 / (self._travel + f32(_PRIOR_TEXELS)))
        self._new = window.cut(xp, travel / (self._travel + f32(_PRIOR_TEXELS)))
        old = window.cut(xp, known.travel / (self._travel + f32(_PRIOR_TEXELS)))
        self._holding = old * f32(_KNOWN_STIFFNESS) + f32(_LEAST_STIFFNESS)
        self._shading = shading(height)
        laplacian = self.spectrum.laplacian
        self._preconditioner = 1 / (
            laplacian / (1 + laplacian * f32((self.zoom / _YIELDING_WAVE) ** 2))
            + laplacian * f32(_USUAL_STIFFNESS)
            + self._shading
        )

    def solve(self, placed: Placed, rounds: Sequence[int]) -> None:
        """Go on from `brightness`. Each round weighs the pairs anew, and takes so many steps."""
        processor = self._processor
        xp = processor.xp
        ends = placed.ends
        weights = processor.gather(self._scales, ends, 0.0)
        weights *= placed.weights
        weights *= f32(1 / self._share)
        smoothing = self._smoothing(ends, weights)
        across = ends[:, 2] - ends[:, 0]
        down = ends[:, 3] - ends[:, 1]
        lengths = xp.sqrt(across * across + down * down) + f32(self.zoom * _SHORTEST_TEXELS)
        weights *= f32(_PLAIN_TEXELS * self.zoom) / lengths + f32(_LONG_WEIGHT)
        anchor = self._new * self._shading
        membrane = Membrane(xp, smoothing + self._holding, self._shading)
        held = Membrane(xp, self._holding, self._shading - anchor).forces(self._known)
        for count in rounds:
            residuals, robust = self.residuals(placed, self.brightness)
            robust *= weights
            residuals *= robust
            forces = processor.scatter(residuals, ends, -1.0, held - membrane.forces(self.brightness))
            self.brightness += conjugate_gradients(
                xp,
                lambda image, robust=robust: processor.pull(image, ends, robust, membrane.forces(image)),  # type: ignore[misc]
                lambda image: self.spectrum.filtered(image, self._preconditioner),
                forces,
                count,
            )

    def residuals(self, placed: Placed, brightness: Array) -> tuple[Array, Array]:
        """What the brightness leaves of each step, given the best ratio of the thresholds, and Cauchy's weights."""
        xp = self._processor.xp
        residuals = self._processor.gather(brightness, placed.ends, -1.0)
        xp.subtract(placed.steps, residuals, out=residuals)
        sizes = xp.abs(placed.steps)
        weighted = sizes * placed.weights
        imbalance = (weighted * residuals).sum() / ((weighted * sizes).sum() + f32(1e-6))
        sizes *= xp.clip(imbalance, f32(-_MOST_IMBALANCE), f32(_MOST_IMBALANCE))
        residuals -= sizes
        robust = residuals * residuals
        robust *= (residuals * placed.steps < 0) * f32(_MISSED_FACTOR**2 - 1) + f32(1)
        robust += f32(_OUTLIER_STEPS**2)
        return residuals, xp.divide(f32(_OUTLIER_STEPS**2), robust, out=robust)

    def result(self, most_travel: float) -> GreyMap:
        """A place weighs no more than `most_travel`, so that what has left the room fades."""
        height = self.window.height
        brightness = np.zeros((height, 2 * height), f32)
        brightness[self.window.texels] = found = self._processor.to_host(self.brightness)
        if not np.isfinite(found.sum()):
            raise FloatingPointError("the brightness holds NaN or infinity")
        return GreyMap(brightness, np.minimum(self._travel, f32(most_travel)))

    def _smoothing(self, ends: Array, weights: Array) -> Array:
        xp = self._processor.xp
        counts = self._processor.scatter(weights, ends, 0.0, xp.zeros(self.window.shape, f32))
        rates = self.spectrum.blurred(counts, self.zoom) * (f32(self.zoom**2 / _FAINT_RATE) / self.window.rings(xp))
        rates /= self._new + f32(1e-6)
        flat = f32(_FLAT_STIFFNESS) / (1 + rates * rates)
        return self._new * (flat + self._scales * f32(_NOISE_STIFFNESS / self._share))


def shading(height: int) -> np.float32:
    """The stiffness of the spring that pulls each texel's brightness to zero."""
    return f32(_FLAT_STIFFNESS / 2 * (math.pi / height / _WIDEST_SHADING_RAD) ** 2)


def conjugate_gradients(
    xp: Any, product: Callable[[Array], Array], precondition: Callable[[Array], Array], forces: Array, steps: int
) -> Array:
    """Solve product(x) = forces, which is overwritten. No number leaves the processor, so a GPU never waits."""
    solution = xp.zeros_like(forces)
    direction = xp.zeros_like(forces)
    last_power = f32(1)
    for _ in range(steps):
        descent = precondition(forces)
        power = (forces * descent).sum() + f32(1e-20)
        direction *= power / last_power
        direction += descent
        last_power = power
        response = product(direction)
        length = power / ((direction * response).sum() + f32(1e-20))
        solution += direction * length
        response *= length
        forces -= response
    return solution
