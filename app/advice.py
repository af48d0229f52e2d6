"""What to try after a run that went badly."""

from collections.abc import Iterator
from typing import Any

from ..pipeline.messages import DROPPED
from ..pipeline.supervisor import Progress
from ..stages.triangulator import VIEWS_DISAGREE, WRONG_IMAGE_SIZE

# Blinks cost a tenth of a recording at most; below half, something else is wrong.
POOR_SHARE = 0.5
DISAGREEING_SHARE = 0.1


def advice(progress: Progress, figures: dict[str, Any]) -> Iterator[str]:
    reasons = figures["reasons"]
    seen = figures["rows"] - figures["lost"]
    disagreeing = reasons.get(VIEWS_DISAGREE, 0)
    found = figures["valid"] + disagreeing + reasons.get(WRONG_IMAGE_SIZE, 0)
    if found < POOR_SHARE * seen:
        head = f"A pupil was found in only {found / seen:.0%} of the frames." if found else "No pupil was found."
        look = "" if progress.live else " Add --overlay to see what the detector sees."
        yield (
            f"{head} Check that the eye is open, in view and in focus, that the pupil is 15 px or more across, and "
            f"that it stands out from the iris (try near-infrared light or another exposure).{look} "
            "`pupilflow stages` lists the detector's settings."
        )
    if disagreeing > DISAGREEING_SHARE * found:
        yield (
            f"In {disagreeing} rows the two views do not fit one pupil. Check that the cameras are not swapped, that "
            "both see the same eye, and that neither has moved since the calibration."
        )
    if reasons.get(DROPPED):
        yield (
            f"The computer could not keep up, and {reasons[DROPPED]} frames were dropped. Close other programs, lower "
            "the rate, or give the detectors more workers."
        )
    if not all(source.timed for source in progress.sources.values()):
        yield "These files hold no times, so time_s is empty. Give --fps to fill it."
