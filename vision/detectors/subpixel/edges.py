"""Sub-pixel edge points across a known outline, each with a weight for how much it looks like the pupil's rim."""

import math
from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, jitable, normal_at, point_at
from .sampling import in_frame, quantile, ramp, sample, unit_circle

RAYS = 128
COS, SIN = unit_circle(RAYS)

# Profiles are sampled in steps that follow the edge's blur, so one filter serves every image.
FILTER_SIGMA = 1.5
FILTER_REACH = 4
SEARCH_REACH = 6
MIDDLE = FILTER_REACH + SEARCH_REACH
_OFFSETS = np.arange(FILTER_REACH + 1)
_TAPS = _OFFSETS * np.exp(-0.5 * (_OFFSETS / FILTER_SIGMA) ** 2)
# A derivative of a Gaussian, scaled so that a sharp step gives its own height.
TAPS = _TAPS / _TAPS.sum()
FILTER_VARIANCE = float((_TAPS * _OFFSETS**3).sum() / (3 * (_TAPS * _OFFSETS).sum()))
NEARNESS = np.exp(-0.5 * (np.arange(-SEARCH_REACH, SEARCH_REACH + 1) / 4.0) ** 2)


class Edges(NamedTuple):
    """One value a ray. Grey levels are multiplied by the polarity."""

    xs: np.ndarray
    ys: np.ndarray
    weights: np.ndarray
    rises: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    shoulders: np.ndarray
    """The filter's mean response two steps either side of its peak."""


@jitable
def find_edges(grey: np.ndarray, polarity: float, e: Ellipse, step_px: float, edges: Edges) -> None:
    profiles = _sample_profiles(grey, polarity, e, step_px)
    slopes = _differentiate(profiles)
    xs, ys, weights, rises, inside, outside, shoulders = edges
    for i in range(RAYS):
        peak, best = SEARCH_REACH, 0.0
        for j in range(2, 2 * SEARCH_REACH - 1):
            slope = slopes[j, i]
            strength = slope * NEARNESS[j] * ((slope > slopes[j - 1, i]) & (slope >= slopes[j + 1, i]))
            if strength > best:
                peak, best = j, strength
        offset = _vertex(slopes[peak - 1, i], slopes[peak, i], slopes[peak + 1, i]) if best > 0 else 0.0
        distance_px = (peak + offset - SEARCH_REACH) * step_px
        (x, y), (nx, ny) = point_at(e, COS[i], SIN[i]), normal_at(e, COS[i], SIN[i])
        xs[i], ys[i] = x + distance_px * nx, y + distance_px * ny
        seen = in_frame(grey, xs[i] + 2 * step_px * nx, ys[i] + 2 * step_px * ny)
        weights[i] = best > 0 and seen
        rises[i] = slopes[peak, i]
        shoulders[i] = (slopes[peak - 2, i] + slopes[peak + 2, i]) / 2
        place = FILTER_REACH + peak + offset
        j, beyond = int(place), place - int(place)
        inside[i] = profiles[j - 4, i] + beyond * (profiles[j - 3, i] - profiles[j - 4, i])
        outside[i] = profiles[j + 4, i] + beyond * (profiles[j + 5, i] - profiles[j + 4, i])
    _weigh(edges)


@jitable
def blur_px(edges: Edges, weights: np.ndarray, step_px: float) -> float:
    """Standard deviation of the Gaussian that would blur a step this much."""
    peak = shoulder = 1e-9
    rises, shoulders = edges.rises, edges.shoulders
    for i in range(RAYS):
        peak += weights[i] * rises[i]
        shoulder += weights[i] * shoulders[i]
    variance = -2 / math.log(min(max(shoulder / peak, 0.01), 0.99))
    return step_px * math.sqrt(max(variance - FILTER_VARIANCE, 0.0))


@jitable
def _sample_profiles(grey: np.ndarray, polarity: float, e: Ellipse, step_px: float) -> np.ndarray:
    """Steps by rays, along the normals, smoothed a little along the outline."""
    raw = np.empty((2 * MIDDLE + 1, RAYS + 2))
    for i in range(RAYS):
        (x, y), (nx, ny) = point_at(e, COS[i], SIN[i]), normal_at(e, COS[i], SIN[i])
        for j in range(2 * MIDDLE + 1):
            distance_px = (j - MIDDLE) * step_px
            raw[j, i + 1] = sample(grey, x + distance_px * nx, y + distance_px * ny)
    profiles = np.empty((2 * MIDDLE + 1, RAYS))
    for j in range(2 * MIDDLE + 1):
        raw[j, 0], raw[j, RAYS + 1] = raw[j, RAYS], raw[j, 1]
        for i in range(RAYS):
            profiles[j, i] = polarity * (raw[j, i] + raw[j, i + 1] + raw[j, i + 2]) / 3
    return profiles


@jitable
def _differentiate(profiles: np.ndarray) -> np.ndarray:
    slopes = np.zeros((2 * SEARCH_REACH + 1, RAYS))
    for j in range(2 * SEARCH_REACH + 1):
        for k in range(1, FILTER_REACH + 1):
            row, outer, inner = slopes[j], profiles[j + FILTER_REACH + k], profiles[j + FILTER_REACH - k]
            for i in range(RAYS):
                row[i] += TAPS[k] * (outer[i] - inner[i])
    return slopes


@jitable
def _vertex(before: float, peak: float, after: float) -> float:
    """Offset of the top of the parabola through three samples."""
    offset = (after - before) / (2 * (2 * peak - before - after))
    return min(offset, 0.5) if offset > -0.5 else -0.5


@jitable
def _weigh(edges: Edges) -> None:
    """Distrust edges unlike the rest: glints and lids rise too far, lashes too little or from the wrong level."""
    _, _, weights, rises, inside, outside, _ = edges
    usual_rise = max(quantile(rises, weights, 0.5), 1e-3)
    usual_inside = quantile(inside, weights, 0.5)
    for i in range(RAYS):
        rise = rises[i] / usual_rise
        weights[i] *= (
            ramp(rise, 0.15, 0.5)
            * ramp(rise, 3.0, 1.7)
            * ramp((inside[i] - usual_inside) / usual_rise, 2.5, 1.0)
            * ramp((outside[i] - inside[i]) / usual_rise, 0.1, 0.5)
        )
