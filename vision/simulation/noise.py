"""Sensor noise, cut from a prepared strip because drawing it afresh would take longer than the whole frame."""

import cv2
import numpy as np

# Also the number of different noise pictures.
SPARE_SAMPLES = 1 << 18


class SensorNoise:
    """Gaussian noise in whole grey levels, for images of up to `pixels` pixels."""

    def __init__(self, pixels: int, sigma: float, generator: np.random.Generator) -> None:
        samples = np.rint(sigma * generator.standard_normal(pixels + SPARE_SAMPLES, np.float32))
        # Unsigned halves let OpenCV add and subtract bytes, clipping at black and white as a sensor does.
        self._brighter = np.clip(samples, 0, 255).astype(np.uint8)
        self._darker = np.clip(-samples, 0, 255).astype(np.uint8)

    def add(self, clean: np.ndarray, key: int, out: np.ndarray) -> None:
        """The same `key` gives the same noise."""
        start = key % SPARE_SAMPLES
        cv2.add(clean, self._brighter[start : start + clean.size].reshape(clean.shape), dst=out)
        cv2.subtract(out, self._darker[start : start + clean.size].reshape(clean.shape), dst=out)
