"""Drawn eyes in BGR."""

import numpy as np

PUPIL_PX = 36


def brown_eye():
    """In white light. The iris is 50 levels above the pupil in red, and 19 in luma."""
    y, x = np.mgrid[:120, :160]
    image = np.full((120, 160, 3), (95, 125, 185), float)
    image[y < 22] = 70, 75, 85
    radius = np.hypot(x - 80, y - 64)
    sclera = 38 * (1 - np.hypot((x - 80) / 72, (y - 64) / 38))
    for inside_px, colour in ((sclera, (190, 185, 185)), (34 - radius, (22, 26, 70)), (PUPIL_PX / 2 - radius, 20)):
        image += np.clip(inside_px / 2 + 0.5, 0, 1)[..., None] * (colour - image)
    return np.rint(image).astype(np.uint8)


def tinted_eye(gains=(1.1, 0.8, 1.25), shading=0.0, noise=0.0):
    """In infrared, which passes all three of a colour camera's filters."""
    y, x = np.mgrid[-1:1:120j, -1:1:160j]
    image = brown_eye()[..., 2:] * np.array(gains, float)
    image[..., 2] *= 1 - shading * (x**2 + y**2) / 2
    return np.rint(image + np.random.default_rng(0).normal(0, noise, image.shape)).clip(0, 255).astype(np.uint8)
