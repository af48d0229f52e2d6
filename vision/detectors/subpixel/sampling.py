"""Reading the image between pixels, and small statistics."""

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
def sample(grey: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Bilinear interpolation in an image of at least 2 x 2. The border repeats outwards; NaN counts as 0.

    Three loops, so that the first and last vectorise. `xs` and `ys` are overwritten, and the result is `xs`.
    """
    height, width = grey.shape
    pixels, corners = grey.reshape(-1), np.empty(len(xs), np.uint32)
    for i in range(len(xs)):
        x, y = xs[i] if xs[i] > 0 else 0.0, ys[i] if ys[i] > 0 else 0.0
        x, y = x if x < width - 1.001 else width - 1.001, y if y < height - 1.001 else height - 1.001
        left, top = np.int32(x), np.int32(y)
        corners[i], xs[i], ys[i] = top * width + left, x - left, y - top
    # Unsigned indices spare numba's test for negative ones.
    one, stride = np.uint64(1), np.uint64(width)
    for i in range(len(xs)):
        k = np.uint64(corners[i])
        upper = np.uint32(pixels[k]) | np.uint32(pixels[k + one]) << 8
        lower = np.uint32(pixels[k + stride]) | np.uint32(pixels[k + stride + one]) << 8
        corners[i] = upper | lower << 16
    for i in range(len(xs)):
        a, b = float(np.uint8(corners[i] & 255)), float(np.uint8(corners[i] >> 8 & 255))
        c, d = float(np.uint8(corners[i] >> 16 & 255)), float(np.uint8(corners[i] >> 24))
        above = a + xs[i] * (b - a)
        xs[i] = above + ys[i] * (c + xs[i] * (d - c) - above)
    return xs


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
        low, high = min(low, values[i]), max(high, values[i])
    for i in range(len(values)):
        total += weights[i]
    for _ in range(12):
        middle, below = (low + high) / 2, 0.0
        for i in range(len(values)):
            below += weights[i] if values[i] <= middle else 0.0
        if below < share * total:
            low = middle
        else:
            high = middle
    return (low + high) / 2
