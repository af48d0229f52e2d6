import cv2
import numpy as np
import pytest

from pupilflow.vision.calibration import Calibration, Camera

MATRIX = np.array([[800.0, 0, 320], [0, 800, 240], [0, 0, 1]])


def camera(**changes):
    return Camera(**{"width": 640, "height": 480, "matrix": MATRIX} | changes)


def test_baseline_and_position_follow_from_the_pose():
    rotation, position = cv2.Rodrigues(np.array([0.1, 0.3, -0.2]))[0], np.array([30.0, 0, 40])
    second = camera(rotation=rotation, translation_mm=-rotation @ position)
    assert second.position_mm == pytest.approx(position)
    assert Calibration((camera(), second)).baseline_mm == pytest.approx(50)
    assert Calibration((camera(),)).baseline_mm is None


def test_a_camera_keeps_its_own_unchangeable_arrays():
    matrix = MATRIX.copy()
    made = camera(matrix=matrix)
    matrix[0, 0] = 1
    assert made.matrix[0, 0] == 800
    with pytest.raises(ValueError, match="read-only"):
        made.matrix[0, 0] = 1


def test_rotations_rounded_to_five_decimals_pass():
    for vector in np.random.default_rng(0).normal(size=(200, 3)):
        rotation = cv2.Rodrigues(vector)[0]
        assert camera(rotation=rotation.round(5)).rotation == pytest.approx(rotation, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 0}, "width"),
        ({"height": 480.5}, "height"),
        ({"matrix": MATRIX.T}, "form"),
        ({"matrix": MATRIX * [[-1], [1], [1]]}, "focal"),
        ({"distortion": np.zeros(6)}, "coefficients"),
        ({"distortion": [np.nan, 0, 0, 0]}, "NaN"),
        ({"rotation": np.diag([1, 1, -1])}, "not a rotation"),
        ({"rotation": np.eye(3) * 1.001}, "not a rotation"),
        ({"rotation": np.zeros(3)}, "3x3"),
        ({"translation_mm": [1, 2]}, "3 numbers"),
    ],
)
def test_impossible_cameras_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        camera(**changes)


@pytest.mark.parametrize(
    ("translations", "cause"),
    [([], "1 or 2"), ([0, 50, 90], "1 or 2"), ([5], "camera 0"), ([0, 0], "baseline"), ([0, 0.075], "millimetres")],
)
def test_impossible_rigs_are_refused(translations, cause):
    with pytest.raises(ValueError, match=cause):
        Calibration(tuple(camera(translation_mm=[x, 0, 0]) for x in translations))
