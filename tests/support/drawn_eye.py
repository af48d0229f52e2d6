"""A plain eye with a known pupil, for the published detectors."""

import numpy as np


def eye(width=384, x=0.52, glint=False, skin=170):
    """A read-only frame, and its pupil's (x, y, major, minor). The major axis is at 30 degrees."""
    rows, columns = np.indices((width * 3 // 4, width))
    truth = x * width, 0.36 * width, 0.16 * width, 0.13 * width
    offsets = (columns - truth[0] + 1j * (rows - truth[1])) * np.exp(-1j * np.radians(30))
    outside_px = (np.hypot(offsets.real / truth[2], offsets.imag / truth[3]) - 0.5) * truth[3]
    image = np.where(abs(offsets) < 0.2 * width, 25 + 75 * np.clip(0.5 + outside_px / 2, 0, 1), skin)
    if glint:
        image[abs(offsets - 0.015 * width) < 0.012 * width] = 255
    image = (image + np.random.default_rng(0).normal(0, 1, image.shape)).clip(0, 255).round().astype(np.uint8)
    image.flags.writeable = False
    return image, truth


def measures(pupil):
    return pupil.x, pupil.y, pupil.major, pupil.minor
