import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from ..formats.calibration import calibration_to_dict
from ..formats.errors import UserError
from ..pipeline import Capture, Input, SourceInfo, Stage
from ..pipeline.messages import clock_s
from ..vision import simulation
from ..vision.calibration import Camera
from ..vision.simulation.script import TRIAL_S

if TYPE_CHECKING:
    from ..vision.simulation.subjects import Subject

# A camera's driver keeps only so much for a host that is late; older frames are gone.
DRIVER_BUFFER_S = 0.5
MAX_REPLAYED_FRAMES = 3000


@dataclass
class SimulatedCamera(Stage):
    """One camera of the simulated rig, filming an eye of known size."""

    gives = Capture

    camera: Annotated[int, "which of the rig's cameras, 0 or 1"] = 0
    fps: Annotated[float, "trigger rate"] = 120.0
    paced: Annotated[bool, "false delivers frames as fast as the graph takes them"] = True
    scale: Annotated[float, "1 is 2048x1536; less gives the same view with fewer pixels"] = 1.0
    seed: Annotated[int, "chooses what the eye does; the same for both cameras"] = 0
    blur_px: Annotated[float, "standard deviation of the blur"] = 1.0
    noise: Annotated[float, "standard deviation of the sensor noise, in grey levels"] = 2.0
    both_eyes: Annotated[bool, "film both eyes; the right pupil is 0.3 mm wider"] = False
    disc_mm: Annotated[float | None, "film a reference disc of this size instead, moving as the eye would"] = None

    def __post_init__(self) -> None:
        if self.camera not in (0, 1):
            raise ValueError(f"'camera' must be 0 or 1, not {self.camera}.")
        if not 1 <= self.fps <= 2000:
            raise ValueError(f"'fps' must be from 1 to 2000, not {self.fps:g}.")
        if self.disc_mm is not None and not 0.5 <= self.disc_mm <= 30:
            raise ValueError(f"'disc_mm' must be from 0.5 to 30, not {self.disc_mm:g}.")
        self._rig = simulation.rig_calibration(self.scale)

    def open(self) -> SourceInfo:
        optics = self._rig.cameras[self.camera]
        try:
            self._camera = self._make_subject(optics)
        except ValueError as error:
            raise UserError(f"stage '{self.context.name}': {error}.") from None
        # Drawing costs more than all the stages after it, so the trial is drawn once if its frames repeat.
        frames = TRIAL_S * self.fps
        replayed = int(frames) if frames.is_integer() and frames <= MAX_REPLAYED_FRAMES else 0
        self._replay = [self._expose(counter) for counter in range(replayed)]
        return SourceInfo(
            optics.width,
            optics.height,
            1 / self.fps,
            live=self.paced,
            serial=optics.serial,
            calibration=calibration_to_dict(self._rig),
        )

    def run(self, *inputs: Input) -> Iterator[Capture]:
        for counter in itertools.count():
            time_s = counter / self.fps
            if self.paced:
                wait_s = self.context.start_s + time_s - clock_s()
                if wait_s < -DRIVER_BUFFER_S:
                    continue
                time.sleep(max(0.0, wait_s))
            exposure = self._replay[counter % len(self._replay)] if self._replay else self._expose(counter)
            pixels = self._camera.read_out(exposure, counter)
            yield Capture(counter=counter, time_s=time_s, pixels=pixels, ticks=round(time_s * 1e9))

    def _make_subject(self, optics: Camera) -> "Subject":
        from ..vision.simulation.subjects import SimulatedDisc, SimulatedFace

        if self.disc_mm:
            return SimulatedDisc(optics, self.disc_mm, self.seed, self.blur_px, self.noise)
        subject = SimulatedFace if self.both_eyes else simulation.SimulatedCamera
        return subject(optics, self.seed, blur_px=self.blur_px, noise=self.noise)

    def _expose(self, counter: int) -> Any:
        return self._camera.expose(simulation.eye_state(counter / self.fps, self.seed))
