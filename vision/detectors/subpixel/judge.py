"""From evidence to confidence."""

from ...ellipse import semi_axes
from .refine import Fit
from .sampling import BRIGHT, ramp


def confidence(fit: Fit, polarity: float) -> float:
    seen = fit.evidence
    major, minor = semi_axes(fit.ellipse)
    value = (
        ramp(seen.support, 0.3, 0.85)
        * ramp(seen.core, 1.0, 0.3)
        * ramp(seen.mottle, 1.2, 0.3)
        * ramp(seen.blur, 0.4, 0.18)
        * ramp(minor / major, 0.25, 0.6)
        * ramp(seen.contrast / (seen.noise + 0.5), 1.0, 3.0)
        * ramp(minor, 2.5, 7.0)
    )
    if polarity == BRIGHT:
        value *= ramp(-seen.level, 250, 230) * ramp(seen.support, 0.7, 0.9)
    return value
