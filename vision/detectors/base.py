"""The interface that every detector has."""

from abc import ABC, abstractmethod

import numpy as np

from ..grey import to_grey8
from ..pupil import Pupil

NO_PUPIL = "no_pupil"
BLINK = "blink"
IMPOSSIBLE_SIZE = "impossible_size"


class Detector(ABC):
    """Finds one pupil in each frame of one camera.

    A subclass is a dataclass whose fields are its settings, each written `name: Annotated[type, "help"] = default`.
    Its `__post_init__` raises ValueError for a value out of range.
    """

    reason: str = ""
    """Why the last `detect` gave None; empty when it gave a pupil."""

    def detect(self, grey: np.ndarray) -> Pupil | None:
        """Measure the next frame. Earlier frames may guide the search, but every value comes from this one."""
        self.reason = NO_PUPIL
        pupil = self.find(to_grey8(grey))
        if pupil is None or not pupil.is_ellipse:
            return None
        self.reason = ""
        return pupil.normalised()

    @abstractmethod
    def find(self, grey: np.ndarray) -> Pupil | None:
        """`detect` for a C-contiguous uint8 image, which must not be changed or kept. May set `reason`."""

    def reset(self) -> None:  # noqa: B027 (detectors without memory have nothing to do)
        """Forget earlier frames."""

    def warm_up(self) -> None:
        """Compile or load everything that `detect` can need, so that the first frame is not late."""
        y, x = np.mgrid[:120, :160]
        eye = np.where(np.hypot(x - 80, y - 60) < 18, 20, 140).astype(np.uint8)
        for frame in (eye, eye, np.zeros_like(eye)):
            self.detect(frame)
        self.reset()
