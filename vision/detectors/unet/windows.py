"""Square parts of a frame, as the network sees them. app/web/src/measure.js does the same in the browser."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

SIDE_PX = 128
# Each pixel of a cut is the mean of at least this many by this many, where the window has them.
SAMPLES = 4
Place = TypeVar("Place", float, np.ndarray)


class Window(NamedTuple):
    """In whole pixels. It may reach beyond the frame."""

    left: int
    top: int
    side: int

    @classmethod
    def around(cls, x: float, y: float, side: float, shape: tuple[int, ...]) -> "Window":
        """As near to centred as lets it show the most of the frame."""
        side = max(8, round(side))
        top, left = (
            round(min(max(middle + 0.5 - side / 2, min(0, length - side)), max(0, length - side)))
            for middle, length in zip((y, x), shape, strict=True)
        )
        return cls(left, top, side)

    def to_map(self, x: Place, y: Place, size: int) -> tuple[Place, Place]:
        """From the frame's pixels to those of a map of the window."""
        return (x + 0.5 - self.left) * size / self.side - 0.5, (y + 0.5 - self.top) * size / self.side - 0.5

    def cut(self, grey: np.ndarray, size: int = SIDE_PX) -> np.ndarray:
        """From 0 to 255, as float32. Beyond the frame is the mean of the rest."""
        # Reading all of a large window would cost several times as much as the network.
        skip = max(self.side // (SAMPLES * size), 1)
        grey = grey[(self.top + skip // 2) % skip :: skip, (self.left + skip // 2) % skip :: skip]
        left, top, side = ((value + skip // 2) // skip for value in self)
        part = grey[max(top, 0) : top + side, max(left, 0) : left + side]
        before = max(-top, 0), max(-left, 0)
        if part.shape != (side, side):
            below, right = side - before[0] - part.shape[0], side - before[1] - part.shape[1]
            # Repeating the last pixels would draw a pupil at the border out into a band.
            inner, part = part, np.full((side, side), part[::4, ::4].mean() if part.size else 0, np.float32)
            part[before[0] : side - below, before[1] : side - right] = inner
        # Averaging floats keeps steps of less than a grey level.
        how = cv2.INTER_AREA if side > size else cv2.INTER_LINEAR
        return cv2.resize(part.astype(np.float32, copy=False), (size, size), interpolation=how)


def tiles(shape: tuple[int, ...], side: int) -> Iterator[Window]:
    """Windows that cover the frame, each overlapping the next by a quarter or more."""
    tops, lefts = (
        np.linspace(0, length - side, int(np.ceil((length - side) / (0.75 * side))) + 1)
        if length > side
        else [(length - side) / 2]
        for length in shape
    )
    return (Window(round(left), round(top), side) for top in tops for left in lefts)


def whole_frame(shape: tuple[int, ...]) -> Window:
    return next(tiles(shape, max(shape)))
