"""Any image as the 8-bit grey that detectors work on, from the colour channel that shows the pupil best.

Melanin absorbs least at long wavelengths, so in visible light a brown iris is brightest, and its pupil clearest, in
red. In infrared all three channels hold the same picture, and luma has the least noise and, in most files, twice the
resolution. app/web/src/channel.js has the same rule.
"""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np

Channel = Literal["auto", "luma", "red", "green", "blue"]
CHANNELS: tuple[Channel, ...] = get_args(Channel)
BGR_INDEX = {"blue": 0, "green": 1, "red": 2}
# ITU-R BT.601, in the order blue, green, red.
LUMA_WEIGHTS = np.array([0.114, 0.587, 0.299], np.float32)
SENSOR_DEPTHS = (8, 10, 12, 14, 16)

# Colour is judged on a grid of cells. Each is the mean of a few pixels, which takes out most of the colour noise.
CELLS, SAMPLES_A_CELL = 32, 3
# Compression spreads clipped values over a few levels.
BLACK, CLIPPED = 8, 250
# With fewer exposed cells than this, or less spread in their luma, an image is blank.
FEWEST_CELLS, LEAST_CONTRAST = 64, 2.0
# One step of a file's chroma moves red by 1.4 levels, so less than this is rounding.
LEAST_COLOUR = 2.0
# A tint's errors grow with the contrast: colour must also reach this share of luma's standard deviation.
LEAST_COLOUR_SHARE = 0.05


def to_grey8(image: np.ndarray, channel: Channel = "auto") -> np.ndarray:
    """Return a C-contiguous 2D uint8 image. Colour is BGR or BGRA, as OpenCV reads it.

    "auto" chooses for this image alone. For the frames of a recording use `GreyStream`.
    """
    image = np.asarray(image)
    check_channel(channel)
    if _is_colour(image):
        channel = choose_channel([image]) if channel == "auto" else channel
        if channel == "luma":
            luma = image[..., :3] @ LUMA_WEIGHTS
            image = luma if image.dtype.kind == "f" else np.rint(luma).astype(image.dtype)
        else:
            # One dim channel would pass for an image of fewer bits, so all three are scaled together.
            image = _scale_to_8_bits(image[..., :3])[..., BGR_INDEX[channel]]
    elif image.ndim == 3 and image.shape[2] in (1, 2):
        image = image[..., 0]
    if image.ndim != 2 or image.size == 0:
        raise ValueError(f"expected a grey or colour image, but the array's shape is {image.shape}")
    return np.ascontiguousarray(_scale_to_8_bits(image))


class GreyStream:
    """`to_grey8` for successive frames. A change of channel would be a step in size, so the first choice is kept."""

    def __init__(self, channel: Channel = "auto") -> None:
        check_channel(channel)
        self.channel = channel
        """Stays "auto" until a colour frame shows something."""

    def __call__(self, image: np.ndarray) -> np.ndarray:
        image = np.asarray(image)
        if self.channel == "auto" and _is_colour(image):
            self.channel = best_channel(image) or "auto"
        return to_grey8(image, "luma" if self.channel == "auto" else self.channel)


def check_channel(channel: str) -> None:
    if channel not in CHANNELS:
        raise ValueError(f"channel must be one of {', '.join(CHANNELS)}, not {channel!r}.")


def choose_channel(images: Iterable[np.ndarray]) -> Channel:
    """One channel for the recording that these frames are from."""
    return majority(best_channel(image) for image in images)


def majority(votes: Iterable[Channel | None]) -> Channel:
    """Of the answers of `best_channel`. A tie is luma."""
    counted = list(votes)
    return "red" if counted.count("red") > counted.count("luma") else "luma"


def best_channel(image: np.ndarray) -> Channel | None:
    """Red for a picture in visible light whose red is well exposed, otherwise luma. None for a blank colour image."""
    if not _is_colour(image):
        return "luma"
    samples = _samples(image)
    cells, peaks = samples.mean(axis=0), samples.max(axis=0)
    luma, brightest = cells @ LUMA_WEIGHTS, peaks.max(axis=1)
    exposed = (brightest > BLACK) & (brightest < CLIPPED)
    # Skin may clip without harm. Where most of the picture clips in red alone, the iris may too.
    if np.sum((peaks[:, 2] >= CLIPPED) & (peaks[:, 1] < CLIPPED)) > np.sum(exposed):
        return "luma"
    if np.sum(exposed) < FEWEST_CELLS or (contrast := float(luma[exposed].std())) < LEAST_CONTRAST:
        return None
    redness = (cells[:, 2] - luma)[exposed]
    # All skin is redder than grey. If not even a quarter of the picture is, the light has little red in it.
    if np.percentile(redness, 75) < LEAST_COLOUR:
        return "luma"
    colour = _colour_beyond_tint(redness, luma[exposed], np.flatnonzero(exposed))
    return "red" if colour >= max(LEAST_COLOUR, LEAST_COLOUR_SHARE * contrast) else "luma"


def _is_colour(image: np.ndarray) -> bool:
    return image.ndim == 3 and image.shape[2] in (3, 4) and image.size > 0


def _samples(image: np.ndarray) -> np.ndarray:
    """Levels from 0 to 255, by sample, cell and channel."""
    count = CELLS * SAMPLES_A_CELL
    rows, columns = ((2 * np.arange(count) + 1) * size // (2 * count) for size in image.shape[:2])
    grid = _scale_to_8_bits(image[rows[:, None], columns, :3]).reshape(CELLS, SAMPLES_A_CELL, CELLS, SAMPLES_A_CELL, 3)
    return grid.transpose(1, 3, 0, 2, 4).reshape(-1, CELLS**2, 3).astype(np.float64)


def _colour_beyond_tint(redness: np.ndarray, luma: np.ndarray, cells: np.ndarray) -> float:
    """In levels, how far a quarter of the cells are from any tinted grey picture.

    In light of one wavelength, redness follows from luma by the camera's curves, and from the place by the lens's
    shading. Skin, sclera and iris in white light do not.
    """
    y, x = (np.array(np.divmod(cells, CELLS)) + 0.5) * 2 / CELLS - 1
    level = luma / 255
    terms = np.stack([level**0, level, level**2, level**3, level * x, level * y, level * x**2, level * y**2], axis=1)
    kept = np.ones(len(cells), bool)
    # The second fit leaves out the worst tenth, such as a coloured caption or lamp.
    for _ in range(2):
        errors = np.abs(redness - terms @ np.linalg.lstsq(terms[kept], redness[kept], rcond=None)[0])
        kept = errors <= np.percentile(errors, 90)
    return float(np.percentile(errors, 75))


def _scale_to_8_bits(image: np.ndarray) -> np.ndarray:
    if image.dtype == np.uint8:
        return image
    # Cameras store 10 or 12 bits in 16-bit files; dividing those by 256 would leave a few grey levels.
    values = np.nan_to_num(image.astype(np.float32), posinf=0.0, neginf=0.0)
    peak = float(values.max())
    if image.dtype.kind == "f" and peak <= 1.0:
        full_scale = 1.0
    else:
        full_scale = next((2**bits - 1 for bits in SENSOR_DEPTHS if peak < 2**bits), peak)
    return np.rint(np.clip(values * (255 / full_scale), 0, 255)).astype(np.uint8)
