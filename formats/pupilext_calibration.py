"""PupilEXT's calibration files: XML as OpenCV's FileStorage writes it."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..vision.calibration import Calibration, Camera

STEREO_TAGS = ("cameraMatrixSecondary", "distCoeffsSecondary", "rotationMatrix", "translationMatrix")
# Stricter than float(), which also reads "1_0" and "nan".
NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_pupilext_calibration(text: str) -> Calibration:
    """Raises ValueError with the cause."""
    root = _parse_storage(text)
    cameras = [_camera(root, 0)]
    stereo_rms_px = None
    if any(root.find(tag) is not None for tag in STEREO_TAGS):
        cameras.append(_camera(root, 1))
        if root.find("stereoRMSE") is not None:
            stereo_rms_px = float(_array(root, "stereoRMSE", (1,))[0])
    date = root.findtext("calibrationDate", "").strip().strip('"').strip()
    return Calibration(tuple(cameras), stereo_rms_px, date or None)


def _parse_storage(text: str) -> Element:
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"the XML is broken or cut short ({error})") from error
    if root.tag != "opencv_storage":
        raise ValueError(f"this XML holds <{root.tag}>, but a PupilEXT calibration holds <opencv_storage>")
    return root


def _camera(root: Element, index: int) -> Camera:
    suffix = "Secondary" if index else ""
    width, height = _array(root, "imageSize", (2,))
    matrix = _array(root, f"cameraMatrix{suffix}", (3, 3))
    distortion = _array(root, f"distCoeffs{suffix}", (-1,))
    # stereoCalibrate's R and T take points from the main camera's frame to the secondary's, as Camera's do.
    rotation = _array(root, "rotationMatrix", (3, 3)) if index else np.eye(3)
    translation = _array(root, "translationMatrix", (3,)) if index else np.zeros(3)
    try:
        return Camera(width, height, matrix, distortion, rotation, translation)
    except ValueError as error:
        raise ValueError(f"{'secondary' if index else 'main'} camera: {error}") from error


def _array(root: Element, tag: str, shape: tuple[int, ...]) -> np.ndarray:
    """A number, a sequence such as a cv::Size, or an opencv-matrix."""
    found = root.findall(tag)
    if len(found) != 1:
        raise ValueError(f"<{tag}> appears {len(found)} times" if found else f"<{tag}> is missing")
    element = found[0]
    data = element.find("data")
    values = _numbers(element if data is None else data, tag)
    if not values:
        raise ValueError(f"<{tag}> is empty, as in a file saved before the calibration had finished")
    if data is not None and len(values) != _declared_size(element, tag):
        raise ValueError(f"<{tag}> holds {len(values)} numbers, which does not fit its <rows> and <cols>")
    if shape != (-1,) and len(values) != np.prod(shape):
        raise ValueError(f"<{tag}> holds {len(values)} numbers instead of {np.prod(shape)}")
    return np.reshape(values, shape)


def _declared_size(matrix: Element, tag: str) -> float:
    size = 1.0
    for side in matrix:
        if side.tag in ("rows", "cols", "sizes"):  # OpenCV 5 gives one-dimensional arrays <sizes>.
            for length in _numbers(side, tag):
                size *= length
    return size


def _numbers(element: Element, tag: str) -> list[float]:
    words = " ".join(element.itertext()).split()
    for word in words:
        if not NUMBER.fullmatch(word):
            raise ValueError(f"<{tag}> holds '{word[:40]}', which is not a finite number with a decimal point")
    return [float(word) for word in words]
