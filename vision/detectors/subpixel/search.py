"""The whole-frame search: many blobs, a glance at the few with a round outline, and a full fit of the best."""

from typing import NamedTuple

import numpy as np

from ...ellipse import Ellipse, mean_radius, relative_radius, scaled, separation
from .blobs import find_blobs
from .judge import confidence
from .refine import MAX_PASSES, Fit, refine
from .rough import rough_outline

# Effort, set where more no longer found more pupils in the labelled stills.
MANY_BLOBS = 28
FEW_BLOBS = 10
BLOBS_PER_GLANCE = 3
GLANCE_PASSES = 2
MIN_ROUGH_SUPPORT = 0.5
MIN_GLANCE_CONFIDENCE = 0.25

# The rest are in radii. How far from an outline its edges may be:
REACH = 0.22
NARROW_REACH = 0.11
# A blob's ring lies on the iris.
RING_PER_RADIUS = 1.5
# Where to try for pupils of about 2 to 6 mm, and of 7 to 10 mm, in a 12 mm iris.
INNER_RINGS = (0.35, 0.6)
WIDE_PUPILS = (0.64, 0.78)


class Candidate(NamedTuple):
    fit: Fit
    polarity: float
    confidence: float

    @property
    def merit(self) -> float:
        """Confidence, leaning towards the larger of two: a flawless mole must not tie with the pupil."""
        return self.confidence * mean_radius(self.fit.ellipse) ** 0.15


def measure(
    grey: np.ndarray, polarity: float, near: Ellipse, passes: int = MAX_PASSES, reach: float = REACH
) -> Candidate:
    fit = refine(grey, polarity, near, passes, reach)
    return Candidate(fit, polarity, confidence(fit, polarity))


def follow(grey: np.ndarray, polarity: float, near: Ellipse) -> Candidate:
    """A full fit from an outline that is already close. A stronger edge nearby can swamp a wide first look."""
    wide = measure(grey, polarity, near)
    if wide.confidence >= MIN_GLANCE_CONFIDENCE and separation(wide.fit.ellipse, near) < REACH * mean_radius(near):
        return wide
    narrow = measure(grey, polarity, near, reach=NARROW_REACH)
    return narrow if narrow.confidence >= min(wide.confidence, 2 * MIN_GLANCE_CONFIDENCE) else wide


def search(grey: np.ndarray, small: np.ndarray, polarity: float, count: int, hint: Ellipse | None) -> list[Candidate]:
    """Whatever might be a pupil, among `count` blobs and at `hint`. `small` is `blobs.shrink(grey)`."""
    blobs = find_blobs(small, polarity, count).tolist()
    if hint is not None:
        blobs.append([blobs[0][0] if blobs else 1.0, hint.x, hint.y, RING_PER_RADIUS * mean_radius(hint)])
    found = _fit_blobs(grey, polarity, blobs)
    best = choose(found)
    return found if best is None or best.confidence < MIN_GLANCE_CONFIDENCE else found + look_inside(grey, best)


def choose(candidates: list[Candidate]) -> Candidate | None:
    """The best, unless that is an iris around another."""
    best = max(candidates, key=lambda c: c.merit, default=None)
    if best is None:
        return None
    return max((c for c in candidates if is_pupil_of(c, best)), key=lambda c: c.merit, default=best)


def is_pupil_of(inner: Candidate, outer: Candidate) -> bool:
    a, b, seen = inner.fit.ellipse, outer.fit.ellipse, inner.fit.evidence
    return (
        (inner.confidence > 0.25 or seen.support > 0.75)
        and 0.1 < mean_radius(a) / mean_radius(b) < 0.88
        and relative_radius(b, a.x, a.y) < 0.6
        and inner.polarity * outer.polarity * outer.fit.evidence.rim - seen.level > 0.4 * seen.contrast
    )


def glance_at_blobs(grey: np.ndarray, polarity: float, blobs: list[list[float]]) -> list[Candidate]:
    return [measure(grey, polarity, e, GLANCE_PASSES) for e in _promising_outlines(grey, polarity, blobs)]


def _fit_blobs(grey: np.ndarray, polarity: float, blobs: list[list[float]]) -> list[Candidate]:
    glances = glance_at_blobs(grey, polarity, blobs)
    ranked = [(c.confidence, c.fit.ellipse) for c in glances if c.confidence >= MIN_GLANCE_CONFIDENCE]
    return [follow(grey, polarity, e) for e in _best_distinct(ranked)]


def look_inside(grey: np.ndarray, outer: Candidate) -> list[Candidate]:
    """The pupil, if `outer` is really an iris. A faint pupil makes a far weaker blob than its iris does."""
    e = outer.fit.ellipse
    blobs = [[1.0, e.x, e.y, share * mean_radius(e)] for share in INNER_RINGS]
    glances = glance_at_blobs(grey, outer.polarity, blobs)
    # Rays from the middle of a wide pupil tend to run on to the iris's stronger edge.
    glances += [measure(grey, outer.polarity, scaled(e, share), GLANCE_PASSES, NARROW_REACH) for share in WIDE_PUPILS]
    inner = choose([c for c in glances if is_pupil_of(c, outer)])
    return [] if inner is None else [follow(grey, outer.polarity, inner.fit.ellipse)]


def _promising_outlines(grey: np.ndarray, polarity: float, blobs: list[list[float]]) -> list[Ellipse]:
    ranked = []
    for rank, x, y, ring_px in blobs:
        e, support = rough_outline(grey, polarity, x, y, ring_px)
        if support >= MIN_ROUGH_SUPPORT:
            ranked.append((support * rank**0.2, e))
    return _best_distinct(ranked)[: max(len(blobs) // BLOBS_PER_GLANCE, 2)]


def _best_distinct(ranked: list[tuple[float, Ellipse]]) -> list[Ellipse]:
    distinct: list[Ellipse] = []
    for _, e in sorted(ranked, reverse=True):
        if all(separation(e, other) > 0.15 * mean_radius(other) for other in distinct):
            distinct.append(e)
    return distinct
