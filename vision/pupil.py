"""What a detector reports."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Pupil:
    """An ellipse in float pixels; the first pixel's centre is (0, 0).

    `major` and `minor` are full axes. `angle_deg` is the major axis, from +x towards +y, in [0, 180).
    `confidence` runs from 0 to 1.
    """

    x: float
    y: float
    major: float
    minor: float
    angle_deg: float
    confidence: float = 1.0
