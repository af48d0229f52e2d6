import itertools
import math
import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..formats.calibration import read_calibration
from ..formats.errors import UserError
from ..formats.footage import open_footage
from ..pipeline import SourceInfo, Stage
from ..vision import Pupil, create_detector
from ..vision.detectors.base import IMPOSSIBLE_SIZE
from .optics import as_read_out, choose_camera
from .sample import Sample
from .triangulator import WIDER_THAN_A_PUPIL, WIDEST_PUPIL_MM, WRONG_IMAGE_SIZE

REFERENCE_FRAMES = 120
SURE_CONFIDENCE = 0.8
# A disc that is turned by 25 degrees. Its major axis is still its diameter, but a flatter thing may be no disc.
FLATTEST_REFERENCE = 0.9
MAX_REFERENCE_SPREAD = 0.02


@dataclass
class Scaler(Stage):
    """Gives one camera's samples millimetres, from a scale or from a disc filmed where the eye is."""

    takes = (Sample,)
    gives = Sample
    restarts = True

    mm_per_px: Annotated[float | None, "the scale at the eye"] = None
    reference: Annotated[Path | None, "in place of a scale: an image, video or folder of a dark disc"] = None
    reference_mm: Annotated[float | None, "that disc's diameter"] = None
    calibration: Annotated[Path | None, "takes the lens's distortion out of both disc and pupil"] = None
    camera: Annotated[int | None, "which camera of a stereo calibration this is, 0 or 1"] = None
    max_diameter_mm: Annotated[float, "anything larger is not a pupil"] = 15.0

    def __post_init__(self) -> None:
        if (self.mm_per_px is None) == (self.reference is None) or (self.reference is None) != (
            self.reference_mm is None
        ):
            raise ValueError("give either 'mm_per_px', or both 'reference' and 'reference_mm'.")
        if not (self.mm_per_px or self.reference_mm or 0) > 0:
            raise ValueError("'mm_per_px' or 'reference_mm' must be above 0.")
        self._scale_mm_per_px = self.mm_per_px

    def open(self) -> None:
        self._lens: Any = None
        self._optics = None
        if self.calibration:
            calibration = read_calibration(self.calibration)
            self._optics = choose_camera(self.calibration, calibration, self.camera, self.context.name)
        if self.reference:
            self._discs, self._reference_size = self._find_discs(self.reference)

    def prepare(self) -> None:
        source, *others = self.context.sources
        if others:
            raise UserError(f"stage '{self.context.name}' is for one camera. Two get millimetres from a triangulator.")
        self._size = [source.width, source.height]
        if self._optics:
            from ..vision.lens import Lens

            self._lens = Lens(as_read_out(self.calibration, self._optics, source))
            self._major_px(Pupil(source.width / 2, source.height / 2, 10.0, 10.0, 0.0))
        if self.reference_mm:
            self._scale_mm_per_px = self.reference_mm / self._disc_px(source)

    def process(self, sample: Sample) -> Sample:
        if sample.reason or (pupil := sample.pupil(0)) is None:
            return sample
        if sample.image_sizes != [self._size]:
            return replace(sample, reason=WRONG_IMAGE_SIZE)
        diameter_mm = self._major_px(pupil) * (self._scale_mm_per_px or math.nan)
        if diameter_mm > WIDEST_PUPIL_MM:
            self.context.warn(WIDER_THAN_A_PUPIL)
        if not 0 < diameter_mm <= self.max_diameter_mm:
            return replace(sample, reason=IMPOSSIBLE_SIZE)
        return replace(sample, measures={"diameter_mm": diameter_mm})

    def report(self) -> dict[str, Any]:
        return {"mm_per_px": self._scale_mm_per_px, "reference_mm": self.reference_mm}

    def _major_px(self, pupil: Pupil) -> float:
        return (self._lens.undistorted_axes_px(pupil) or [math.nan])[0] if self._lens else pupil.major

    def _find_discs(self, path: Path) -> tuple[list[Pupil], list[int]]:
        footage = open_footage(path, channel="luma")
        detector = create_detector(polarity="dark", min_confidence=SURE_CONFIDENCE)
        pictures = itertools.islice(footage.pictures(self.context.warn), REFERENCE_FRAMES)
        found = [detector.detect(picture.pixels) for picture in pictures if picture.pixels is not None]
        discs = [disc for disc in found if disc and disc.minor >= FLATTEST_REFERENCE * disc.major]
        if len(discs) <= len(found) / 2:
            raise UserError(
                f"{path} shows no clear round disc. Film a black disc on white, in focus, facing the camera."
            )
        smaller_px, larger_px = np.percentile([disc.major for disc in discs], [10, 90])
        if larger_px > smaller_px * (1 + MAX_REFERENCE_SPREAD):
            raise UserError(
                f"{path}: the disc varies from {smaller_px:.1f} to {larger_px:.1f} px. Film one, held still."
            )
        return discs, [footage.width, footage.height]

    def _disc_px(self, source: SourceInfo) -> float:
        if self._reference_size != self._size:
            raise UserError(
                f"{self.reference} is {self._reference_size[0]}x{self._reference_size[1]}, but "
                f"{source.path or source.stage} is {source.width}x{source.height}. Film both with the same settings."
            )
        return statistics.median(map(self._major_px, self._discs))
