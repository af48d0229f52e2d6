import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from ..formats.errors import UserError
from ..pipeline import Capture, Input, SourceInfo, Stage
from ..pipeline.messages import clock_s
from ..vision.boards.pattern import CHESSBOARD, Pattern, parse_size
from ..vision.simulation import rig_calibration

# The hand takes this long from one pose to the next.
MOVE_S = 0.5
# As a camera's driver does, a late host loses frames.
DRIVER_BUFFER_S = 0.5


@dataclass
class SimulatedBoard(Stage):
    """One camera of the simulated rig, filming a calibration board that moves."""

    gives = Capture

    camera: Annotated[int, "which of the rig's cameras, 0 or 1"] = 0
    fps: Annotated[float, "trigger rate"] = 2.0
    paced: Annotated[bool, "false delivers frames as fast as the graph takes them"] = True
    scale: Annotated[float, "1 is 2048x1536; less gives the same view with fewer pixels"] = 1.0
    seed: Annotated[int, "chooses how the board moves; the same for both cameras"] = 0
    pattern: Annotated[str, "the kind of board, as for `pupilflow calibrate`"] = CHESSBOARD
    size: Annotated[str, "its columns and rows"] = "9x6"
    spacing: Annotated[float, "its spacing in millimetres"] = 5.0

    def __post_init__(self) -> None:
        if self.camera not in (0, 1):
            raise ValueError(f"'camera' must be 0 or 1, not {self.camera}.")
        if not 1 <= self.fps <= 2000:
            raise ValueError(f"'fps' must be from 1 to 2000, not {self.fps:g}.")
        if self.seed < 0:
            raise ValueError(f"'seed' must be 0 or more, not {self.seed}.")
        self._optics = rig_calibration(self.scale).cameras[self.camera]
        self._pattern = Pattern(self.pattern, *parse_size(self.size), self.spacing)

    def open(self) -> SourceInfo:
        from ..vision.simulation.board import BoardCamera, held_pose

        self._camera = BoardCamera(self._optics, self._pattern, self.seed)
        try:
            self._camera.render(held_pose(0, self.seed))
        except ValueError as error:
            raise UserError(f"stage '{self.context.name}': {error}.") from None
        optics = self._optics
        return SourceInfo(optics.width, optics.height, 1 / self.fps, live=self.paced, serial=optics.serial)

    def run(self, *inputs: Input) -> Iterator[Capture]:
        from ..vision.simulation.board import held_pose

        for counter in itertools.count():
            time_s = counter / self.fps
            if self.paced and clock_s() - self.context.start_s - time_s > DRIVER_BUFFER_S:
                continue
            pixels = self._camera.render(held_pose(time_s / MOVE_S, self.seed))
            if self.paced:
                time.sleep(max(0.0, self.context.start_s + time_s - clock_s()))
            yield Capture(counter=counter, time_s=time_s, pixels=pixels, ticks=round(time_s * 1e9))
