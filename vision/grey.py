"""Any image as the 8-bit grey that detectors work on."""

import numpy as np

SENSOR_DEPTHS = (8, 10, 12, 14, 16)


def to_grey8(image: np.ndarray) -> np.ndarray:
    """Return a C-contiguous 2D uint8 image. Colour is BGR or BGRA, as OpenCV reads it."""
    image = np.asarray(image)
    if image.ndim == 3 and image.shape[2] in (3, 4):
        # ITU-R BT.601 luma.
        luma = image[..., :3] @ np.array([0.114, 0.587, 0.299], np.float32)
        image = luma if image.dtype.kind == "f" else np.rint(luma).astype(image.dtype)
    elif image.ndim == 3 and image.shape[2] in (1, 2):
        image = image[..., 0]
    if image.ndim != 2 or image.size == 0:
        raise ValueError(f"expected a grey or colour image, but the array's shape is {image.shape}")
    if image.dtype != np.uint8:
        image = _scale_to_8_bits(image)
    return np.ascontiguousarray(image)


def _scale_to_8_bits(image: np.ndarray) -> np.ndarray:
    # Cameras store 10 or 12 bits in 16-bit files; dividing those by 256 would leave a few grey levels.
    values = np.nan_to_num(image.astype(np.float32), posinf=0.0, neginf=0.0)
    peak = float(values.max())
    if image.dtype.kind == "f" and peak <= 1.0:
        full_scale = 1.0
    else:
        full_scale = next((2**bits - 1 for bits in SENSOR_DEPTHS if peak < 2**bits), peak)
    return np.rint(np.clip(values * (255 / full_scale), 0, 255)).astype(np.uint8)
