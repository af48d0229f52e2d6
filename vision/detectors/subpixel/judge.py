"""From evidence to confidence.

Each factor is 1 over the range that real pupils show, and falls to 0 across the range of its usual impostor. The
limits were set by looking at both in the recordings that docs/detectors.md lists.
"""

from ...ellipse import semi_axes
from .refine import Fit
from .sampling import BRIGHT, ramp


def confidence(fit: Fit, polarity: float) -> float:
    """From 0 to 1: that this is a pupil, and that enough of it shows to give its size."""
    value = _well_measured(fit) * _stands_out(fit) * _pupil_shaped(fit)
    return value * (_lit_from_within(fit) if polarity == BRIGHT else _darkest_around(fit))


def _well_measured(fit: Fit) -> float:
    seen, minor = fit.evidence, semi_axes(fit.ellipse)[1]
    # Almost any speck has a roundish outline, so a small one must show more of it.
    by_chance = 0.15 * ramp(minor, 12, 5)
    return ramp(seen.support + 0.5 * min(seen.glare, 0.2) - by_chance, 0.3, 0.85) * ramp(seen.gap, 0.55, 0.25)


def _stands_out(fit: Fit) -> float:
    """Against noise, shading and soft shadows."""
    seen = fit.evidence
    return (
        ramp(seen.contrast / (seen.noise + 0.3), 1.5, 5.0)
        * ramp(seen.contrast / (abs(seen.level) + 1), 0.03, 0.09)
        * ramp(seen.blur, 0.36, 0.2)
    )


def _pupil_shaped(fit: Fit) -> float:
    """Against slits between the lids, specks, and an iris, which has a darker core."""
    major, minor = semi_axes(fit.ellipse)
    return ramp(minor / major, 0.25, 0.55) * ramp(minor, 2.5, 6.0) * ramp(fit.evidence.core, 0.8, 0.25)


def _darkest_around(fit: Fit) -> float:
    """Against clumps of lashes and hair, which have darker ones nearby."""
    seen = fit.evidence
    return ramp(seen.darker_nearby, 1.0, 0.0) * ramp(seen.darker_in_frame, 10.0, 3.0)


def _lit_from_within(fit: Fit) -> float:
    """Against patches of skin and sclera, whose outlines are never whole."""
    return ramp(fit.evidence.support, 0.6, 0.8)


def could_be_glint(fit: Fit) -> bool:
    """A glint is a bright disc too, but one that saturates the sensor or has no flat top."""
    return -fit.evidence.level > 240 or fit.evidence.blur > 0.17 or semi_axes(fit.ellipse)[1] < 7.5
