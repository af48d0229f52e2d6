"""The default detector."""

from .detector import Subpixel

__all__ = ["Subpixel"]
