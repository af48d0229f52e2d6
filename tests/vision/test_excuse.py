import cv2
import numpy as np
import pytest

from pupilflow.vision.detectors.published import excuse_threshold
from pupilflow.vision.detectors.published.excuse import ExCuSe, has_bright_peak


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
    pupil = ExCuSe().detect(image)
    assert measures(pupil)[:2] == pytest.approx(truth[:2], abs=max(0.3, width / 2000))
    assert measures(pupil)[2:] == pytest.approx(truth[2:], rel=0.03)
    assert pupil.angle_deg == pytest.approx(30, abs=4)
    assert pupil.confidence > 0.7


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 2), (7, 7), (1536, 2048)])
@pytest.mark.parametrize("grey", [0, 255])
def test_a_blank_frame_has_no_pupil(shape, grey):
    assert ExCuSe().detect(np.full(shape, grey, np.uint8)) is None


def test_noise_and_cut_pupils_give_nothing_or_a_centre_in_the_frame():
    random = np.random.default_rng(1)
    frames = [random.integers(0, 256, shape, np.uint8) for shape in [(1, 40), (3, 3), (12, 500), (90, 70), (480, 640)]]
    detector = ExCuSe()
    for frame in [*frames, *(eye(x=x, glint=True)[0] for x in (0, 0.05, 0.95, 1))]:
        pupil = detector.detect(frame)
        assert pupil is None or (-0.5 <= pupil.x < frame.shape[1] and -0.5 <= pupil.y < frame.shape[0])


def test_follows_a_real_pupil(data):
    video, detector = cv2.VideoCapture(str(data / "videos" / "mouse.m4v")), ExCuSe()
    pupils = [detector.detect(cv2.cvtColor(video.read()[1], cv2.COLOR_BGR2GRAY)) for _ in range(60)]
    video.release()
    majors = np.array([pupil.major for pupil in pupils if pupil])
    assert len(majors) >= 55
    assert 35 < np.median(majors) < 60
    assert np.median(np.abs(np.diff(majors))) < 1.5


@pytest.mark.parametrize(
    "settings", [{"max_ellipse_radi": 0}, {"good_ellipse_threshold": -1}, {"good_ellipse_threshold": 256}]
)
def test_a_setting_out_of_range_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ExCuSe(**settings)


def test_only_an_overexposed_frame_has_a_bright_peak():
    assert has_bright_peak(eye(skin=255)[0])
    assert not has_bright_peak(eye(skin=170)[0])


def test_projections_meet_at_the_dark_region():
    image, truth = eye(x=0.3)
    assert excuse_threshold.project_position(image, 50.0) == pytest.approx(truth[:2], abs=1.5)
    assert excuse_threshold.project_position(image, 0.0) is None


def test_the_threshold_route_measures_within_its_reach(monkeypatch):
    monkeypatch.setattr(ExCuSe, "_from_darkest_curve", lambda *_: None)
    image, truth = eye(glint=True)
    assert measures(ExCuSe(max_ellipse_radi=70).detect(image)) == pytest.approx(truth, abs=1)
    assert ExCuSe(max_ellipse_radi=5).detect(image) is None


def test_an_ellipse_of_too_little_contrast_is_refused():
    assert ExCuSe(good_ellipse_threshold=200).detect(eye()[0]) is None
