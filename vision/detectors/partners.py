"""Two pupils as one face's."""

from dataclasses import replace

from ..pupil import Pupil

# From goggles that put two close-ups side by side, to pupils of 1.5 mm that are 75 mm apart.
SPACING_DIAMETERS = (2.0, 50.0)
# One pupil may have been dilated.
MAX_SIZE_RATIO = 3.0


def is_partner(one: Pupil, other: Pupil) -> bool:
    smaller, larger = sorted((one.major, other.major))
    apart = abs(step(one, other))
    return (
        SPACING_DIAMETERS[0] * larger <= apart <= SPACING_DIAMETERS[1] * larger and larger <= MAX_SIZE_RATIO * smaller
    )


def step(start: Pupil, end: Pupil) -> complex:
    return complex(end.x - start.x, end.y - start.y)


def shifted(pupil: Pupil, by: complex) -> Pupil:
    return replace(pupil, x=pupil.x + by.real, y=pupil.y + by.imag)
