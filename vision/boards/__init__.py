"""Calibration from printed boards: finding them, choosing views, fitting the cameras and measuring the errors."""
