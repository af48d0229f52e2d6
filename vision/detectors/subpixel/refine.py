"""From a nearby outline to the one that this frame's edges support."""

from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, distance_to, jitable, mean_radius, semi_axes, separation
from .compiled import entry_point
from .consensus import best_subset_fit, reweighted_fit
from .edges import FILTER_SIGMA, RAYS, Edges, blur_px, find_edges
from .evidence import Evidence, gather_evidence
from .sampling import quantile

MAX_PASSES = 8
CONSENSUS_PASSES = 2
SETTLED_PX = 0.01


class Fit(NamedTuple):
    ellipse: Ellipse
    evidence: Evidence
    points: np.ndarray
    """Rows of x, y and weight."""


@entry_point
def refine(grey: np.ndarray, polarity: float, e: Ellipse) -> Fit:
    """Find edges and fit them until neither moves, so that the result forgets where it started."""
    table = np.empty((7, RAYS))
    edges = Edges(table[0], table[1], table[2], table[3], table[4], table[5], table[6])
    used = np.empty(RAYS)
    blur = 0.1 * mean_radius(e)
    for index in range(MAX_PASSES):
        step_px = _step_px(e, blur)
        find_edges(grey, polarity, e, step_px, edges)
        previous = e
        if index < CONSENSUS_PASSES:
            e = best_subset_fit(edges.xs, edges.ys, edges.weights, e, 0.04 + 0.5 / mean_radius(e))
        e = reweighted_fit(edges.xs, edges.ys, edges.weights, e, _tolerance_px(edges, e), used)
        blur = blur_px(edges, used, step_px)
        if index >= CONSENSUS_PASSES and separation(e, previous) < SETTLED_PX:
            break
    evidence = gather_evidence(grey, polarity, e, edges, used, blur)
    return _undo_shrinkage(Fit(e, evidence, np.empty((RAYS, 3))), edges, used, blur)


@jitable
def _step_px(e: Ellipse, blur: float) -> float:
    """A filter as wide as the edge is the least noisy."""
    minor = semi_axes(e)[1]
    return max(min(max(blur, 0.025 * minor), 0.18 * minor), 1.0) / FILTER_SIGMA


@jitable
def _tolerance_px(edges: Edges, e: Ellipse) -> float:
    xs, ys, distances = edges.xs, edges.ys, np.empty(RAYS)
    for i in range(RAYS):
        distances[i] = abs(distance_to(e, xs[i], ys[i]))
    radius = mean_radius(e)
    return min(max(6 * quantile(distances, edges.weights, 0.5), 0.3 + 0.015 * radius), 0.5 + 0.1 * radius)


@jitable
def _undo_shrinkage(fit: Fit, edges: Edges, used: np.ndarray, blur: float) -> Fit:
    """Blur moves a curved edge inwards by blur² x curvature / 2: 0.1 px of diameter for 1.5 px on a 45 px pupil."""
    e = fit.ellipse
    growth = 1 + min(blur**2 / (2 * mean_radius(e) ** 2), 0.05)
    for i in range(RAYS):
        fit.points[i, 0] = e.x + (edges.xs[i] - e.x) * growth
        fit.points[i, 1] = e.y + (edges.ys[i] - e.y) * growth
        fit.points[i, 2] = used[i]
    return Fit(Ellipse(e.x, e.y, e.xx * growth, e.xy * growth, e.yy * growth), fit.evidence, fit.points)
