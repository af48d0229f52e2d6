"""Reading the image between pixels, and small statistics. Every read of a frame's pixels at a computed place is here."""

import numpy as np

from ...ellipse import jitable

# A polarity is the sign that makes the pupil darker than the iris.
DARK = 1.0
BRIGHT = -1.0


def unit_circle(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and sines of evenly spaced directions, symmetric under flips of the image."""
    turns = (np.arange(count) + 0.5) * 2 * np.pi / count
    return np.cos(turns), np.sin(turns)


@jitable
def sample(grey: np.ndarray, x: float, y: float) -> float:
    """Bilinear interpolation in an image of at least 2 x 2. The border repeats outwards; NaN reads as 0."""
    height, width = grey.shape
    x = min(x, width - 1.001) if x > 0 else 0.0
    y = min(y, height - 1.001) if y > 0 else 0.0
    # Unsigned indices spare numba's test for negative ones.
    left, top, one = np.uint32(x), np.uint32(y), np.uint32(1)
    across, down = x - left, y - top
    a, b = float(grey[top, left]), float(grey[top, left + one])
    c, d = float(grey[top + one, left]), float(grey[top + one, left + one])
    upper = a + across * (b - a)
    return upper + down * (c + across * (d - c) - upper)


@jitable
def in_frame(grey: np.ndarray, x: float, y: float) -> bool:
    return 0 <= x <= grey.shape[1] - 1 and 0 <= y <= grey.shape[0] - 1


@jitable
def ramp(value: float, zero_at: float, one_at: float) -> float:
    """A soft threshold, rising or falling. Hard ones would let the result jump with the tracking seed."""
    share = (value - zero_at) / (one_at - zero_at)
    return min(share, 1.0) if share > 0 else 0.0


@jitable
def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """Weighted quantile by bisection, which vectorises and is quicker than sorting at these sizes."""
    low, high, total = 1e30, -1e30, 0.0
    for i in range(len(values)):
        low, high, total = min(low, values[i]), max(high, values[i]), total + weights[i]
    for _ in range(14):
        middle, below = (low + high) / 2, 0.0
        for i in range(len(values)):
            below += weights[i] * (values[i] <= middle)
        if below < share * total:
            low = middle
        else:
            high = middle
    return (low + high) / 2
