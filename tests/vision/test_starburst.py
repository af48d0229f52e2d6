import cv2
import numpy as np
import pytest

from pupilflow.vision import Pupil
from pupilflow.vision.detectors.published import starburst_fit, starburst_reflection
from pupilflow.vision.detectors.published.starburst import Starburst


def eye(width=384, x=0.52, glint=False, skin=170):
    """A read-only frame, and its pupil's (x, y, major, minor). The major axis is at 30 degrees."""
    rows, columns = np.indices((width * 3 // 4, width))
    truth = x * width, 0.36 * width, 0.16 * width, 0.13 * width
    offsets = (columns - truth[0] + 1j * (rows - truth[1])) * np.exp(-1j * np.radians(30))
    outside_px = (np.hypot(offsets.real / truth[2], offsets.imag / truth[3]) - 0.5) * truth[3]
    image = np.where(abs(offsets) < 0.2 * width, 25 + 75 * np.clip(0.5 + outside_px / 2, 0, 1), skin)
    if glint:
        image[abs(offsets - 0.015 * width) < 0.012 * width] = 255
    image = (image + np.random.default_rng(0).normal(0, 1, image.shape)).clip(0, 255).round().astype(np.uint8)
    image.flags.writeable = False
    return image, truth


def measures(pupil):
    return pupil.x, pupil.y, pupil.major, pupil.minor


@pytest.mark.parametrize("glint", [False, True])
@pytest.mark.parametrize("width", [240, 640, 2048])
def test_measures_in_the_frames_pixels(width, glint):
    image, truth = eye(width, glint=glint)
    pupil = Starburst().detect(image)
    assert measures(pupil)[:2] == pytest.approx(truth[:2], abs=max(0.3, width / 2000))
    assert measures(pupil)[2:] == pytest.approx(truth[2:], rel=0.03)
    assert pupil.angle_deg == pytest.approx(30, abs=4)
    assert pupil.confidence > 0.7


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 2), (7, 7), (1536, 2048)])
@pytest.mark.parametrize("grey", [0, 255])
def test_a_blank_frame_has_no_pupil(shape, grey):
    assert Starburst().detect(np.full(shape, grey, np.uint8)) is None


def test_noise_and_cut_pupils_give_nothing_or_a_centre_in_the_frame():
    random = np.random.default_rng(1)
    frames = [random.integers(0, 256, shape, np.uint8) for shape in [(1, 40), (3, 3), (12, 500), (90, 70), (480, 640)]]
    detector = Starburst()
    for frame in [*frames, *(eye(x=x, glint=True)[0] for x in (0, 0.05, 0.95, 1))]:
        pupil = detector.detect(frame)
        assert pupil is None or (-0.5 <= pupil.x < frame.shape[1] and -0.5 <= pupil.y < frame.shape[0])


def test_follows_a_real_pupil(data):
    video, detector = cv2.VideoCapture(str(data / "videos" / "mouse.m4v")), Starburst()
    pupils = [detector.detect(cv2.cvtColor(video.read()[1], cv2.COLOR_BGR2GRAY)) for _ in range(60)]
    video.release()
    majors = np.array([pupil.major for pupil in pupils if pupil])
    assert len(majors) >= 55
    assert 35 < np.median(majors) < 60
    assert np.median(np.abs(np.diff(majors))) < 1.5


@pytest.mark.parametrize(
    "settings",
    [{"edge_threshold": 0}, {"rays": 4}, {"min_feature_candidates": 19}, {"cr_window_size": -1}, {"seed": -1}],
)
def test_a_setting_out_of_range_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Starburst(**settings)


def test_the_reflection_is_painted_over():
    image = cv2.GaussianBlur(eye(glint=True)[0], (5, 5), 2)
    starburst_reflection.remove_reflection(image, *starburst_reflection.locate_reflection(image, 200, 138, 150, 144))
    assert image[125:152, 187:214].max() < 35


def test_consensus_ignores_outliers():
    turns = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    outline = np.column_stack([100 + 30 * np.cos(turns), 80 + 20 * np.sin(turns)])
    features = np.vstack([outline, np.random.default_rng(2).uniform(0, 200, (40, 2))])
    pupil = starburst_fit.consensus_ellipse(features, (200, 200), seed=0)
    assert measures(pupil) == pytest.approx((100, 80, 60, 40), abs=0.5)
    assert pupil.confidence == pytest.approx(0.6, abs=0.05)


def test_optimisation_pulls_a_rough_ellipse_onto_the_outline():
    image, (x, y, major, minor) = eye()
    rough = Pupil(x + 2, y - 1, major - 3, minor + 2, 35)
    pupil = starburst_fit.optimise_ellipse(cv2.GaussianBlur(image, (5, 5), 2), rough)
    assert (pupil.x, pupil.y) == pytest.approx((x, y), abs=0.2)
    assert (pupil.major, pupil.minor) == pytest.approx((major, minor), rel=0.03)


def test_stays_on_its_pupil_until_reset():
    one = np.full((240, 320), 150, np.uint8)
    cv2.circle(one, (80, 120), 25, 30, -1)
    two = cv2.circle(one.copy(), (240, 120), 25, 25, -1)
    detector = Starburst()
    detector.detect(one)
    assert detector.detect(two).x == pytest.approx(80, abs=1)
    detector.reset()
    assert detector.detect(two) == Starburst().detect(two)
    assert detector.detect(two).x == pytest.approx(240, abs=1)
