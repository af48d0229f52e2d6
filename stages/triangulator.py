import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ..formats.calibration import calibration_from_dict, calibration_to_dict, read_calibration
from ..formats.errors import UserError
from ..pipeline import SourceInfo, Stage
from ..vision.calibration import Camera
from ..vision.detectors.base import IMPOSSIBLE_SIZE
from .sample import Sample

VIEWS_DISAGREE = "views_disagree"
WRONG_IMAGE_SIZE = "wrong_image_size"


@dataclass
class Triangulate(Stage):
    """Joins two cameras' samples into one, with the diameter in millimetres."""

    takes = (Sample, Sample)
    gives = Sample

    calibration: Annotated[
        Path | None, "our JSON or PupilEXT's XML, whose first camera is the first input; the simulated rig needs none"
    ] = None
    distance_range_mm: Annotated[
        tuple[float, float] | None, "nearest and farthest that the eye can be; catches cameras on different eyes"
    ] = None
    max_diameter_mm: Annotated[float, "anything larger is not a pupil"] = 15.0

    def __post_init__(self) -> None:
        if self.distance_range_mm and not 0 <= self.distance_range_mm[0] < self.distance_range_mm[1]:
            raise ValueError("'distance_range_mm' must be the nearest and then the farthest, as in [600, 800].")
        if self.max_diameter_mm <= 0:
            raise ValueError("'max_diameter_mm' must be above 0.")

    def open(self) -> None:
        from ..vision.simulation import rig_calibration
        from ..vision.triangulation import Triangulator

        self._calibration = read_calibration(self.calibration) if self.calibration else None
        if self._calibration and len(self._calibration.cameras) != 2:
            raise UserError(f"{self.calibration} calibrates one camera, but there are two. Give a stereo calibration.")
        # Compile now, beside the other stages, whichever calibration it turns out to be.
        Triangulator(self._calibration or rig_calibration()).warm_up()

    def describe(self) -> dict[str, Any]:
        return {"calibration": calibration_to_dict(self._calibration)} if self._calibration else {}

    def prepare(self) -> None:
        from ..vision.triangulation import Triangulator

        sources = self.context.sources
        if len(sources) != 2:
            raise UserError(f"stage '{self.context.name}': both inputs come from one camera. Correct 'input'.")
        stages = self.context.graph.get("stages", {})
        inputs = stages.get(self.context.name, {}).get("input", [])
        if {"left", "right"} <= {stages.get(name, {}).get("eye") for name in inputs}:
            raise UserError(
                f"stage '{self.context.name}': its inputs are of different eyes. Both must see the same one."
            )
        if self._calibration is None and sources[0].calibration:
            self._calibration = calibration_from_dict(sources[0].calibration)
        self._triangulator = None
        if self._calibration is None:
            self.context.warn("There is no calibration, so sizes are in pixels only and diameter_mm is empty.")
            return
        self._sizes = [[camera.width, camera.height] for camera in self._calibration.cameras]
        for camera, source in zip(self._calibration.cameras, sources, strict=True):
            check_image_size(self.calibration, camera, source)
        self._triangulator = Triangulator(self._calibration, self.distance_range_mm or (0.0, math.inf))

    def process(self, first: Sample, second: Sample) -> Sample:
        if first.frame != second.frame:
            raise UserError(
                f"stage '{self.context.name}' got frames {first.frame} and {second.frame} as a pair. Every stage "
                "before it must give one message for each that it takes."
            )
        sample = Sample(
            frame=first.frame,
            time_s=first.time_s,
            in_hand_s=first.in_hand_s,
            eye=first.eye if first.eye != "unknown" else second.eye,
            # A lost frame outranks whatever the other camera saw.
            reason=second.reason if second.lost else first.reason or second.reason,
            lost=first.lost or second.lost,
            views=first.views + second.views,
            image_sizes=first.image_sizes + second.image_sizes,
        )
        if not sample.reason:
            sample.reason, sample.measures = self._measure(sample)
        return sample

    def _measure(self, sample: Sample) -> tuple[str, dict[str, float]]:
        first, second = sample.pupil(0), sample.pupil(1)
        if self._triangulator is None or first is None or second is None:
            return "", {}
        if sample.image_sizes != self._sizes:
            return WRONG_IMAGE_SIZE, {}
        circle = self._triangulator.measure(first, second)
        if circle is None:
            return VIEWS_DISAGREE, {}
        if not circle.matches:
            return VIEWS_DISAGREE, {"residual_px": circle.residual_px}
        if circle.diameter_mm > self.max_diameter_mm:
            return IMPOSSIBLE_SIZE, {"distance_mm": circle.distance_mm, "residual_px": circle.residual_px}
        return "", {name: getattr(circle, name) for name in ("diameter_mm", "distance_mm", "residual_px")}


def check_image_size(path: Path | None, camera: Camera, source: SourceInfo) -> None:
    if (source.width, source.height) != (camera.width, camera.height):
        raise UserError(
            f"{path or 'the calibration'} was made at {camera.width}x{camera.height}, but "
            f"{source.path or source.stage} is {source.width}x{source.height}. Use a calibration made at this size."
        )
