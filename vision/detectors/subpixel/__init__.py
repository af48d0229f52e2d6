"""The detector that goes by edges alone, and the edge fit of `auto` and `unet`."""

from .detector import Subpixel

__all__ = ["Subpixel"]
