import cv2
import numpy as np
import pytest

from pupilflow.vision.detectors.published import else_
from pupilflow.vision.detectors.published.else_ import ElSe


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
    pupil = ElSe().detect(image)
    assert measures(pupil)[:2] == pytest.approx(truth[:2], abs=max(0.3, width / 2000))
    assert measures(pupil)[2:] == pytest.approx(truth[2:], rel=0.03)
    assert pupil.angle_deg == pytest.approx(30, abs=4)
    assert pupil.confidence > 0.7


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 2), (7, 7), (1536, 2048)])
@pytest.mark.parametrize("grey", [0, 255])
def test_a_blank_frame_has_no_pupil(shape, grey):
    assert ElSe().detect(np.full(shape, grey, np.uint8)) is None


def test_noise_and_cut_pupils_give_nothing_or_a_centre_in_the_frame():
    random = np.random.default_rng(1)
    frames = [random.integers(0, 256, shape, np.uint8) for shape in [(1, 40), (3, 3), (12, 500), (90, 70), (480, 640)]]
    detector = ElSe()
    for frame in [*frames, *(eye(x=x, glint=True)[0] for x in (0, 0.05, 0.95, 1))]:
        pupil = detector.detect(frame)
        assert pupil is None or (-0.5 <= pupil.x < frame.shape[1] and -0.5 <= pupil.y < frame.shape[0])


def test_follows_a_real_pupil(data):
    video, detector = cv2.VideoCapture(str(data / "videos" / "mouse.m4v")), ElSe()
    pupils = [detector.detect(cv2.cvtColor(video.read()[1], cv2.COLOR_BGR2GRAY)) for _ in range(60)]
    video.release()
    majors = np.array([pupil.major for pupil in pupils if pupil])
    assert len(majors) >= 55
    assert 35 < np.median(majors) < 60
    assert np.median(np.abs(np.diff(majors))) < 1.5


@pytest.mark.parametrize(
    "settings", [{"min_area_ratio": -0.1}, {"min_area_ratio": 0.3}, {"max_area_ratio": float("nan")}]
)
def test_a_setting_out_of_range_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ElSe(**settings)


def test_area_limits_apply_to_the_product_of_the_axes():
    image, (_, _, major, minor) = eye()
    ratio = major * minor / image.size
    assert ElSe(0.9 * ratio, 1.1 * ratio).detect(image).major == pytest.approx(major, abs=1)
    assert ElSe(1.1 * ratio, 2 * ratio).detect(image) is None
    assert ElSe(max_area_ratio=0.7 * ratio).detect(image) is None


def test_without_curves_the_blob_is_measured(monkeypatch):
    monkeypatch.setattr(else_, "curved_lines", lambda segments: [])
    image, truth = eye(glint=True)
    assert measures(ElSe().detect(image)) == pytest.approx(truth, abs=1)


def test_a_dark_blob_that_is_no_ellipse_gets_no_size(monkeypatch):
    monkeypatch.setattr(else_, "curved_lines", lambda segments: [])
    image = np.full((288, 384), 170, np.uint8)
    image[100:180, 180:200] = image[130:150, 150:230] = 20
    assert ElSe().detect(image) is None
