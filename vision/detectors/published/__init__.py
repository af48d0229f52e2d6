"""The six detectors that PupilEXT offers, each written from its paper."""
