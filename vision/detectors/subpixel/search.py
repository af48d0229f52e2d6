"""The whole-frame search: many blobs, a glance at the few with a round outline, and a full fit of the best."""

from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, mean_radius, relative_radius, separation
from .blobs import find_blobs
from .judge import confidence
from .refine import MAX_PASSES, Fit, refine
from .rough import rough_outline

BLOBS = 16
INNER_RINGS = (0.35, 0.6)
GLANCES = 5
GLANCE_PASSES = 2
MIN_ROUGH_SUPPORT = 0.45
MIN_GLANCE_CONFIDENCE = 0.25


class Candidate(NamedTuple):
    fit: Fit
    polarity: float
    confidence: float

    @property
    def merit(self) -> float:
        """Confidence, leaning towards the larger of two: a flawless mole must not tie with the pupil."""
        return self.confidence * mean_radius(self.fit.ellipse) ** 0.15


def measure(grey: np.ndarray, polarity: float, near: Ellipse, passes: int = MAX_PASSES) -> Candidate:
    fit = refine(grey, polarity, near, passes)
    return Candidate(fit, polarity, confidence(fit, polarity))


def search(grey: np.ndarray, small: np.ndarray, polarity: float) -> list[Candidate]:
    """Everything that might be a pupil. `small` is `blobs.shrink(grey)`."""
    found = _fit_blobs(grey, polarity, find_blobs(small, polarity, BLOBS).tolist())
    best = choose(found)
    return found if best is None else found + _look_inside(grey, best)


def choose(candidates: list[Candidate]) -> Candidate | None:
    """The best, unless that is an iris around another."""
    best = max(candidates, key=lambda c: c.merit, default=None)
    if best is None:
        return None
    return max((c for c in candidates if is_pupil_of(c, best)), key=lambda c: c.merit, default=best)


def is_pupil_of(inner: Candidate, outer: Candidate) -> bool:
    a, b, seen = inner.fit.ellipse, outer.fit.ellipse, inner.fit.evidence
    return (
        inner.confidence > 0.25
        and 0.1 < mean_radius(a) / mean_radius(b) < 0.85
        and relative_radius(b, a.x, a.y) < 0.6
        and inner.polarity * outer.polarity * outer.fit.evidence.rim - seen.level > 0.4 * seen.contrast
    )


def _fit_blobs(grey: np.ndarray, polarity: float, blobs: list[list[float]]) -> list[Candidate]:
    glances = [measure(grey, polarity, e, GLANCE_PASSES) for e in _promising_outlines(grey, polarity, blobs)]
    ranked = [(c.confidence, c.fit.ellipse) for c in glances if c.confidence >= MIN_GLANCE_CONFIDENCE]
    return [measure(grey, polarity, e) for e in _best_distinct(ranked)]


def _look_inside(grey: np.ndarray, outer: Candidate) -> list[Candidate]:
    """A faint pupil in a dark iris makes a far weaker blob than the iris does."""
    e = outer.fit.ellipse
    blobs = [[1.0, e.x, e.y, share * mean_radius(e)] for share in INNER_RINGS]
    return [c for c in _fit_blobs(grey, outer.polarity, blobs) if is_pupil_of(c, outer)]


def _promising_outlines(grey: np.ndarray, polarity: float, blobs: list[list[float]]) -> list[Ellipse]:
    ranked = []
    for rank, x, y, ring_px in blobs:
        e, support = rough_outline(grey, polarity, x, y, ring_px)
        if support >= MIN_ROUGH_SUPPORT:
            ranked.append((support * rank**0.2, e))
    return _best_distinct(ranked)[:GLANCES]


def _best_distinct(ranked: list[tuple[float, Ellipse]]) -> list[Ellipse]:
    distinct: list[Ellipse] = []
    for _, e in sorted(ranked, reverse=True):
        if all(separation(e, other) > 0.15 * mean_radius(other) for other in distinct):
            distinct.append(e)
    return distinct
