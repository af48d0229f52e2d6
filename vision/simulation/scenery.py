"""The part of the eye's picture that changes seldom, kept between frames."""

import numpy as np

from ..projection import Outline
from .eyeball import Eyeball
from .lids import Lids


class Scenery:
    """Lids over an eyeball without a pupil. Only the latest pose is kept: a moving eye seldom repeats one."""

    def __init__(self, lids: Lids, eyeball: Eyeball, lid_heights_mm: tuple[float, float], iris: Outline) -> None:
        self._draw_lids, self._draw_eyeball = lids.draw, eyeball.draw
        self._lid_heights_mm, self._iris = lid_heights_mm, iris
        self.lids, self.eyeball = lids.draw(*lid_heights_mm), eyeball.draw(iris)
        self.picture = self._compose()

    def pose(self, lid_heights_mm: tuple[float, float], iris: Outline) -> None:
        """Redraw whatever has moved."""
        lids_moved, iris_moved = lid_heights_mm != self._lid_heights_mm, iris != self._iris
        if lids_moved:
            self._lid_heights_mm, self.lids = lid_heights_mm, self._draw_lids(*lid_heights_mm)
        if iris_moved:
            self._iris, self.eyeball = iris, self._draw_eyeball(iris)
        if lids_moved or iris_moved:
            self.picture = self._compose()

    def _compose(self) -> np.ndarray:
        picture, region = self.lids.skin.copy(), (self.lids.rows, slice(None))
        picture[region] = self.lids.over(self.eyeball[region], region)
        return picture
