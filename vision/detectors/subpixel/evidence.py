"""Measurements that tell a pupil from other dark things, and a good fit from a poor one."""

import math
from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, distance_to, jitable, mean_radius, point_at
from .consensus import closeness
from .edges import RAYS, Edges
from .sampling import quantile, sample

# A sunflower spiral covers the inside evenly.
INTERIOR_POINTS = 96
_RADII = 0.75 * np.sqrt((np.arange(INTERIOR_POINTS) + 0.5) / INTERIOR_POINTS)
_TURNS = np.arange(INTERIOR_POINTS) * np.pi * (3 - np.sqrt(5))
INTERIOR_U, INTERIOR_V = _RADII * np.cos(_TURNS), _RADII * np.sin(_TURNS)


class Evidence(NamedTuple):
    support: float
    """Share of the outline with a pupil-like edge on it."""
    gap: float
    """Share of the outline in its worst arc."""
    scatter: float
    """RMS distance of the edge points from the outline, over the radius."""
    blur: float
    """Width of the edge, over the radius."""
    level: float
    """Grey level inside, times the polarity."""
    contrast: float
    """Grey levels from pupil to iris."""
    core: float
    """How much darker the darkest part of the inside is than the rim's inner side, over the contrast."""
    mottle: float
    """Interquartile range of the inside, over the contrast."""
    noise: float
    """Grey levels of difference between nearby points inside."""


@jitable
def gather_evidence(
    grey: np.ndarray, polarity: float, e: Ellipse, edges: Edges, used: np.ndarray, blur_px: float
) -> Evidence:
    radius = mean_radius(e)
    xs, ys, weights, _, inside, outside, _ = edges
    on_outline, steps = np.empty(RAYS), np.empty(RAYS)
    support, squares, total = 0.0, 0.0, 1e-9
    for i in range(RAYS):
        distance = distance_to(e, xs[i], ys[i])
        on_outline[i] = weights[i] * closeness(distance, 0.5 + 0.1 * radius)
        steps[i] = outside[i] - inside[i]
        support += on_outline[i] / RAYS
        squares += used[i] * distance**2
        total += used[i]
    contrast = max(quantile(steps, used, 0.5), 1e-3)
    interior, roughness = _sample_interior(grey, polarity, e)
    ones = np.ones(INTERIOR_POINTS)
    level = quantile(interior, ones, 0.5)
    return Evidence(
        support,
        _worst_arc(on_outline),
        math.sqrt(squares / total) / radius,
        blur_px / radius,
        level,
        contrast,
        (quantile(inside, used, 0.3) - quantile(interior, ones, 0.06)) / contrast,
        (quantile(interior, ones, 0.65) - quantile(interior, ones, 0.15)) / contrast,
        quantile(roughness, ones, 0.5),
    )


@jitable
def _sample_interior(grey: np.ndarray, polarity: float, e: Ellipse) -> tuple[np.ndarray, np.ndarray]:
    """The mean of four close points at each place, and their unevenness."""
    means, roughness = np.empty(INTERIOR_POINTS), np.empty(INTERIOR_POINTS)
    d = max(0.05 * mean_radius(e), 1.0)
    for i in range(INTERIOR_POINTS):
        x, y = point_at(e, INTERIOR_U[i], INTERIOR_V[i])
        falling = sample(grey, x - d, y - d) + sample(grey, x + d, y + d)
        rising = sample(grey, x - d, y + d) + sample(grey, x + d, y - d)
        means[i], roughness[i] = polarity * (falling + rising) / 4, abs(falling - rising) / 2
    return means, roughness


@jitable
def _worst_arc(on_outline: np.ndarray) -> float:
    """The longest unsupported arc. A few stray points inside it shorten it, but do not split it."""
    worst = run = 0.0
    for i in range(2 * RAYS):
        run = max(run + 1 - 2 * on_outline[i % RAYS], 0.0)
        worst = max(worst, run)
    return min(worst / RAYS, 1.0)
