"""A calibration, checked against the sources that it is used with."""

from collections.abc import Sequence
from pathlib import Path

from ..formats.errors import UserError
from ..pipeline import SourceInfo
from ..vision.calibration import Calibration, Camera


def choose_camera(path: Path | None, calibration: Calibration, index: int | None, stage: str) -> Camera:
    if index is None and len(calibration.cameras) > 1:
        raise UserError(
            f"{path} is of two cameras. Give both recordings, or say which this is with --set {stage}.camera=0 or 1."
        )
    if (index or 0) >= len(calibration.cameras):
        raise UserError(f"{path} calibrates one camera, but there are two. Give a stereo calibration.")
    return calibration.cameras[index or 0]


def check_order(path: Path | None, cameras: Sequence[Camera], sources: Sequence[SourceInfo]) -> None:
    calibrated, connected = [camera.serial for camera in cameras], [source.serial for source in sources]
    if all(calibrated) and connected == calibrated[::-1] != calibrated:
        raise UserError(
            f"the cameras are swapped: {path or 'the calibration'} has {calibrated[0]} first, but the graph has "
            f"{connected[0]}. Swap the two inputs."
        )


def as_read_out(path: Path | None, camera: Camera, source: SourceInfo) -> Camera:
    """The camera as `source` reads its sensor. Refuses another camera, or another size for no stated reason."""
    calibration, name = path or "the calibration", source.path or source.stage
    if camera.serial and source.serial and camera.serial != source.serial:
        raise UserError(f"{calibration} is of camera {camera.serial}, but {name} is {source.serial}. Calibrate it.")
    offset_px, binning = source.offset_px or camera.offset_px, source.binning or camera.binning
    covered, calibrated = (source.width * binning[0], source.height * binning[1]), _sensor_size(camera)
    if source.offset_px is None and covered != calibrated:
        raise UserError(
            f"{calibration} was made at {camera.width}x{camera.height}, but {name} is {source.width}x{source.height}. "
            f"Use a calibration made at this size or, for a sensor ROI or binning, set {source.stage}.offset_px or "
            f"{source.stage}.binning."
        )
    return camera.with_readout(source.width, source.height, offset_px, binning)


def _sensor_size(camera: Camera) -> tuple[int, int]:
    return camera.width * camera.binning[0], camera.height * camera.binning[1]
