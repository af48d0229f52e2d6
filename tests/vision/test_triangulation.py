import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opencv_geometry import fit_ellipse, project, rim, views

from pupilflow.vision import Pupil
from pupilflow.vision.calibration import Calibration, Camera
from pupilflow.vision.simulation import EyeState, rig_calibration
from pupilflow.vision.triangulation import Triangulator

RIG = rig_calibration()
TRIANGULATOR = Triangulator(RIG)
# k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4 tau_x tau_y
WIDE_LENS = [-0.3, 0.1, 0.002, -0.003, -0.01, 0.05, -0.02, 0.01, 0.004, -0.002, 0.003, 0.001, 0.02, -0.03]

angles = st.floats(-35, 35) | st.floats(-4, 4)
eyes = st.builds(
    EyeState,
    st.floats(1.5, 9),
    st.tuples(angles, angles),
    st.tuples(st.floats(-25, 25), st.floats(-25, 25), st.floats(-50, 50)),
)


def seen(eye, calibration=RIG):
    return views(rim(eye.centre_mm, eye.normal, eye.diameter_mm), calibration)


def converging_rig(angle_deg, distance_mm, focal_px, distortion=(0, 0, 0, 0), axis=(0, 1, 0)):
    """Two 1280x960 cameras aimed at the point `distance_mm` ahead of the first."""
    first = Camera(1280, 960, [[focal_px, 0, 650], [0, 1.02 * focal_px, 470], [0, 0, 1]], distortion)
    rotation, target = cv2.Rodrigues(np.radians(angle_deg) * np.array(axis, float))[0], np.array([0, 0, distance_mm])
    return Calibration((first, replace(first, rotation=rotation, translation_mm=target - rotation @ target)))


def through_cornea(eye, camera):
    """The ellipse of an iris opening behind a refracting sphere, by Fermat's principle."""
    radius_mm, index = 7.8, 1.336
    middle = np.array(eye.centre_mm) - 4.2 * np.array(eye.normal)
    points, lens = rim(eye.centre_mm, eye.normal, eye.diameter_mm) - middle, camera.position_mm - middle
    low, high = np.zeros((len(points), 1)), np.ones((len(points), 1))

    def surface(share):
        direction = share * lens / np.linalg.norm(lens) + (1 - share) * points / np.linalg.norm(points, axis=1)[:, None]
        return radius_mm * direction / np.linalg.norm(direction, axis=1)[:, None]

    def path(share):
        return np.linalg.norm(surface(share) - lens, axis=1) + index * np.linalg.norm(surface(share) - points, axis=1)

    for _ in range(40):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        shorter = (path(left) < path(right))[:, None]
        low, high = np.where(shorter, low, left), np.where(shorter, right, high)
    return fit_ellipse(project(surface(low) + middle, camera))


@given(eyes)
def test_exact_ellipses_give_back_the_circle_and_not_its_mirror_image(eye):
    circle = TRIANGULATOR.measure(*seen(eye))
    assert circle.matches
    assert circle.diameter_mm == pytest.approx(eye.diameter_mm, abs=5e-5)
    assert circle.centre_mm == pytest.approx(eye.centre_mm, abs=0.002)
    assert circle.normal == pytest.approx(eye.normal, abs=0.002)
    assert circle.distance_mm == pytest.approx(math.hypot(*eye.centre_mm), abs=0.002)
    assert circle.residual_px < 0.001


@pytest.mark.parametrize("length", [4, 5, 8, 12, 14])
@pytest.mark.parametrize("axis", [(0, 1, 0), (0, -1, 0), (0.8, 0, 0.6)])
def test_every_lens_model_is_undone_near_the_corner_of_a_wide_lens(length, axis):
    rig = converging_rig(25, 80, 900, WIDE_LENS[:length], axis)
    circle = Triangulator(rig).measure(*views(rim((35, -25, 80), (-0.6, 0, -0.8), 4), rig))
    assert circle.matches
    assert circle.diameter_mm == pytest.approx(4, abs=0.002)


@given(eyes, st.floats(-2, 2))
def test_epipolar_misalignment_shows_in_the_residual_and_not_the_diameter(eye, shift_px):
    first, second = seen(eye)
    circle = TRIANGULATOR.measure(first, replace(second, y=second.y + shift_px))
    assert circle.matches
    assert circle.diameter_mm == pytest.approx(eye.diameter_mm, abs=0.0002)
    assert circle.residual_px == pytest.approx(abs(shift_px) / math.sqrt(8), rel=0.02, abs=0.001)


@pytest.mark.parametrize("gaze_deg", [(0, 0), (3.07, 0), (-3.07, 0), (0, 1), (2, 2), (20, 10)])
def test_noisy_edges_do_not_bias_the_diameter_near_frontal_gaze(gaze_deg):
    eye, generator = EyeState(5, gaze_deg), np.random.default_rng(0)
    rims = [project(rim(eye.centre_mm, eye.normal, 5), camera) for camera in RIG.cameras]
    noisy = ([fit_ellipse(points + generator.normal(0, 0.2, points.shape)) for points in rims] for _ in range(200))
    errors = [TRIANGULATOR.measure(*pair).diameter_mm - 5 for pair in noisy]
    assert abs(np.mean(errors)) < 0.001
    assert np.std(errors) < 0.003


@pytest.mark.parametrize("rig", [RIG, converging_rig(30, 700, 8000)], ids=["8 degrees", "30 degrees"])
@pytest.mark.parametrize("gaze_deg", [(0, 0), (30, 0), (-30, 0), (0, 30), (-20, -20)])
@pytest.mark.parametrize("diameter_mm", [2, 7])
def test_a_refracting_cornea_passes_and_magnifies(rig, gaze_deg, diameter_mm):
    circle = Triangulator(rig).measure(*(through_cornea(EyeState(diameter_mm, gaze_deg), c) for c in rig.cameras))
    assert circle.matches
    assert 1.1 < circle.diameter_mm / diameter_mm < 1.2


def test_ordinary_calibration_errors_pass():
    first, second = RIG.cameras
    wrong = replace(second, matrix=second.matrix * [[1.005, 1, 1], [1, 1.005, 1.003], [1, 1, 1]], distortion=[0] * 5)
    triangulator = Triangulator(Calibration((first, wrong), 0.4))
    for position_mm in [(0, 0, 0), (20, 20, 30), (-20, -20, -30)]:
        assert triangulator.measure(*seen(EyeState(4, (20, 10), position_mm))).matches


@given(eyes)
def test_one_camera_on_the_iris_does_not_match(eye):
    assert not TRIANGULATOR.measure(seen(eye)[0], seen(replace(eye, diameter_mm=11.5))[1]).matches


@given(eyes)
def test_swapped_cameras_do_not_match(eye):
    assert not TRIANGULATOR.measure(*reversed(seen(eye))).matches


def test_a_camera_tipped_by_a_twentieth_of_a_degree_does_not_match():
    first, second = RIG.cameras
    tip = cv2.Rodrigues(np.radians([0.05, 0, 0]))[0]
    bumped = replace(second, rotation=tip @ second.rotation, translation_mm=tip @ second.translation_mm)
    assert not TRIANGULATOR.measure(*seen(EyeState(), Calibration((first, bumped)))).matches


@pytest.mark.parametrize("side", [-1, 1])
def test_one_camera_on_each_eye_is_caught_by_height_or_else_by_distance(side):
    first = seen(EyeState(position_mm=(side * 31, 0, 0)))[0]
    level, lower = (seen(EyeState(position_mm=(-side * 31, y, 0)))[1] for y in (0, 1))
    assert not TRIANGULATOR.measure(first, lower).matches
    ranged = Triangulator(RIG, distance_range_mm=(600, 800))
    assert not ranged.measure(first, level).matches
    assert ranged.measure(*seen(EyeState())).matches


def test_rays_that_meet_behind_the_cameras_give_nothing():
    assert TRIANGULATOR.measure(Pupil(0, 768, 100, 90, 0), Pupil(2047 + 200, 768, 100, 90, 0)) is None


def test_a_place_that_the_lens_model_cannot_reach_gives_nothing():
    triangulator = Triangulator(converging_rig(25, 80, 600, (-0.5, 0, 0, 0)))
    assert triangulator.measure(Pupil(1270, 950, 20, 20, 0), Pupil(1270, 950, 20, 20, 0)) is None


@given(st.sampled_from(["x", "y", "major", "minor", "angle_deg"]), st.floats())
def test_any_number_gives_nothing_or_a_finite_circle(name, value):
    first, second = seen(EyeState(5, (20, 0)))
    circle = TRIANGULATOR.measure(replace(first, **{name: value}), second)
    assert circle is None or math.isfinite(circle.diameter_mm + circle.distance_mm + circle.residual_px)


@pytest.mark.parametrize("name", ["x", "y", "major", "minor", "angle_deg"])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_missing_number_gives_nothing(name, value):
    first, second = seen(EyeState())
    assert TRIANGULATOR.measure(first, replace(second, **{name: value})) is None


def test_unusable_arguments_are_refused():
    with pytest.raises(ValueError, match="stereo"):
        Triangulator(Calibration(RIG.cameras[:1]))
    with pytest.raises(ValueError, match="nearest"):
        Triangulator(RIG, (800, 600))
