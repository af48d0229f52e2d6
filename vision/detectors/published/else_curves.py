"""The tests of edge curves and ellipses that ElSe took over from ExCuSe."""

from dataclasses import replace

import cv2
import numba
import numpy as np

from ...outline import outline_confidence
from ...pupil import Pupil
from .edges import Segments

# The size of both papers' images, for which their distances in pixels were chosen.
WORKING_SIZE_PX = (384, 288)
# A line that passes this near its own centroid is straight (both papers).
STRAIGHT_WITHIN_PX = 3
# Shorter lines and flatter ellipses are no pupil (ElSe).
MIN_CURVE_POINTS = 10
MAX_AXIS_RATIO = 3


def curved_lines(segments: Segments) -> list[np.ndarray]:
    points, starts = segments
    return [points[starts[i] : starts[i + 1]] for i in np.flatnonzero(_are_curved(points, starts))]


def has_pupil_shape(pupil: Pupil, image: np.ndarray) -> bool:
    height, width = image.shape
    return 0 <= pupil.x <= width - 1 and 0 <= pupil.y <= height - 1 and pupil.major <= MAX_AXIS_RATIO * pupil.minor


def surface_difference(image: np.ndarray, pupil: Pupil) -> float:
    """How much darker a box inside the ellipse is than a frame around it, in grey levels."""
    half_width, half_height = (side / 2 for side in _bounding_size(pupil))
    (inner, inner_count), (body, body_count), (outer, outer_count) = (
        _box_sum(image, pupil.x, pupil.y, share * half_width, share * half_height) for share in (0.5, 1.0, 1.5)
    )
    if inner_count == 0 or outer_count == body_count:
        return 0.0
    return (outer - body) / (outer_count - body_count) - inner / inner_count


def with_confidence(image: np.ndarray, pupil: Pupil) -> Pupil:
    """Neither method has a confidence, so it is the share of the outline that is darker inside."""
    share = outline_confidence(image, pupil)
    return replace(pupil, confidence=share if share > 0 else 0.0)


def _bounding_size(pupil: Pupil) -> tuple[float, float]:
    cos_squared = np.cos(np.radians(pupil.angle_deg)) ** 2
    spread = (pupil.major**2 - pupil.minor**2) * cos_squared
    return (pupil.minor**2 + spread) ** 0.5, (pupil.major**2 - spread) ** 0.5


def _box_sum(image: np.ndarray, x: float, y: float, half_width: float, half_height: float) -> tuple[float, int]:
    rows = slice(max(round(y - half_height), 0), max(round(y + half_height) + 1, 0))
    box = image[rows, max(round(x - half_width), 0) : max(round(x + half_width) + 1, 0)]
    return (cv2.sumElems(box)[0] if box.size else 0.0), box.size


@numba.njit(cache=True)
def _are_curved(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    curved = np.ones(len(starts) - 1, np.bool_)
    for line in range(len(curved)):
        first, end = starts[line], starts[line + 1]
        x = y = 0.0
        for i in range(first, end):
            x, y = x + points[i, 0], y + points[i, 1]
        x, y = x / (end - first), y / (end - first)
        for i in range(first, end):
            if abs(points[i, 0] - x) <= STRAIGHT_WITHIN_PX and abs(points[i, 1] - y) <= STRAIGHT_WITHIN_PX:
                curved[line] = False
    return curved
