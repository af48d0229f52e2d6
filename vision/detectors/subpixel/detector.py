"""Track the pupil while the fit is beyond doubt; otherwise search the whole frame."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from ...ellipse import angle_deg, semi_axes
from ...pupil import Pupil
from ..base import BLINK, IMPOSSIBLE_SIZE, Detector
from .sampling import BRIGHT, DARK
from .search import Candidate, choose, measure, search

POLARITIES = {"auto": (DARK, BRIGHT), "dark": (DARK,), "bright": (BRIGHT,)}
MIN_CONFIDENCE = 0.4
SURE_CONFIDENCE = 0.8
MIN_IMAGE_PX = 16


@dataclass
class Subpixel(Detector):
    """Fits an ellipse to sub-pixel edge points, leaving out glints, lashes and lids."""

    polarity: Annotated[Literal["auto", "dark", "bright"], "whether the pupil is darker or brighter than the iris"] = (
        "auto"
    )
    min_diameter_px: Annotated[float, "smallest major axis to accept"] = 10.0
    max_diameter_px: Annotated[float, "largest major axis to accept"] = 1000.0

    def __post_init__(self) -> None:
        if self.polarity not in POLARITIES:
            raise ValueError(f"polarity is '{self.polarity}'. Choose from: {', '.join(POLARITIES)}.")
        if not 0 <= self.min_diameter_px < self.max_diameter_px:
            raise ValueError("min_diameter_px must be 0 or more, and less than max_diameter_px")
        self.reset()

    def reset(self) -> None:
        self.edge_points = np.empty((0, 2))
        self._last: Candidate | None = None

    def find(self, grey: np.ndarray) -> Pupil | None:
        self.edge_points = np.empty((0, 2))
        if min(grey.shape) < MIN_IMAGE_PX:
            return None
        grey = grey.view()
        grey.flags.writeable = False
        best = self._last and measure(grey, self._last.polarity, self._last.fit.ellipse)
        if best is None or best.confidence < SURE_CONFIDENCE:
            best = choose(search(grey, POLARITIES[self.polarity]))
        if best is None or best.confidence < MIN_CONFIDENCE:
            if self._last:
                self.reason = BLINK
            return None
        e = best.fit.ellipse
        major, minor = semi_axes(e)
        if not self.min_diameter_px <= 2 * major <= self.max_diameter_px:
            self.reason = IMPOSSIBLE_SIZE
            return None
        self._last = best
        self.edge_points = best.fit.points[best.fit.points[:, 2] > 0.5, :2]
        return Pupil(e.x, e.y, 2 * major, 2 * minor, angle_deg(e), best.confidence)
