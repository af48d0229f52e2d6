"""The whole-frame search."""

from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, mean_radius, relative_radius, separation
from .blobs import find_blobs, shrink
from .judge import confidence
from .refine import Fit, refine
from .rough import rough_outline

BLOBS = 16
FITS = 5
MIN_ROUGH_SUPPORT = 0.35


class Candidate(NamedTuple):
    fit: Fit
    polarity: float
    confidence: float


def measure(grey: np.ndarray, polarity: float, near: Ellipse) -> Candidate:
    fit = refine(grey, polarity, near)
    return Candidate(fit, polarity, confidence(fit, polarity))


def search(grey: np.ndarray, polarities: tuple[float, ...]) -> list[Candidate]:
    small = shrink(grey)
    return [measure(grey, polarity, e) for polarity in polarities for e in _promising_outlines(grey, small, polarity)]


def _promising_outlines(grey: np.ndarray, small: np.ndarray, polarity: float) -> list[Ellipse]:
    outlines = []
    for rank, x, y, ring_px in find_blobs(small, polarity, BLOBS).tolist():
        e, support = rough_outline(grey, polarity, x, y, ring_px)
        if support >= MIN_ROUGH_SUPPORT:
            outlines.append((support * rank**0.2, e))
    distinct: list[Ellipse] = []
    for _, e in sorted(outlines, reverse=True):
        if all(separation(e, other) > 0.15 * mean_radius(other) for other in distinct):
            distinct.append(e)
    return distinct[:FITS]


def choose(candidates: list[Candidate]) -> Candidate | None:
    best = max(candidates, key=lambda c: c.confidence, default=None)
    if best is None:
        return None
    inner = [c for c in candidates if c.confidence > 0.3 and _is_pupil_of(c, best)]
    return max(inner, key=lambda c: c.confidence, default=best)


def _is_pupil_of(inner: Candidate, outer: Candidate) -> bool:
    a, b = inner.fit.ellipse, outer.fit.ellipse
    return (
        inner.polarity == outer.polarity
        and 0.12 < mean_radius(a) / mean_radius(b) < 0.75
        and relative_radius(b, a.x, a.y) < 0.6
    )
