import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np

from ..formats.errors import UserError
from ..pipeline import Frame, Stage
from ..pipeline.messages import MISSING
from ..pipeline.settings import build, to_table
from ..vision import Detector, Pupil
from ..vision.detectors import DETECTORS, detector_class
from .sample import Sample, view_of


@dataclass
class Detect(Stage):
    """Finds the pupil in each frame of one camera."""

    takes = (Frame,)
    gives = Sample
    parallel = True

    detector: Annotated[str, "a detector's name, or module:Class"] = "subpixel"
    settings: Annotated[dict[str, Any], "the detector's own settings"] = field(default_factory=dict)
    stills: Annotated[bool, "the frames are unrelated, so search each afresh"] = False
    eye: Annotated[Literal["unknown", "left", "right"], "which of the participant's eyes this is"] = "unknown"

    def __post_init__(self) -> None:
        # Loading a built-in detector is slow, so a check does it only where there are settings to check.
        if self.settings or self.detector not in DETECTORS.built_in:
            self.settings = to_table(self._make_detector())

    def open(self) -> None:
        from ..vision.outline import outline_confidence

        try:
            self._detector = self._make_detector()
            self._detector.warm_up()
        except ValueError as error:
            raise UserError(f"stage '{self.context.name}': {error}") from None
        self._outline_confidence = outline_confidence
        outline_confidence(np.zeros((32, 32), np.uint8), Pupil(16, 16, 12, 12, 0))

    def describe(self) -> dict[str, Any]:
        return {"detector": self.detector, "settings": to_table(self._detector)}

    def process(self, frame: Frame) -> Sample:
        view: dict[str, Any] = {"ticks": frame.ticks, "file": frame.file or None}
        reason, size = frame.lost or MISSING, None
        if frame.pixels is not None:
            if self.stills:
                self._detector.reset()
            pupil = self._detector.detect(frame.pixels)
            reason, size = self._detector.reason, list(frame.pixels.shape[::-1])
            if pupil is not None:
                outline = self._outline_confidence(frame.pixels, pupil)
                view.update(view_of(pupil), outline_confidence=None if math.isnan(outline) else outline)
        return Sample(
            frame=frame.counter,
            time_s=frame.time_s if self.context.sources[0].timed else math.nan,
            in_hand_s=frame.in_hand_s,
            eye=self.eye,
            reason=reason,
            lost=frame.pixels is None,
            views=[view],
            image_sizes=[size],
        )

    def _make_detector(self) -> Detector:
        owner = detector_class(self.detector)
        try:
            return build(owner, self.settings)
        except ValueError as error:
            raise ValueError(f"detector '{self.detector}': {error}") from None
