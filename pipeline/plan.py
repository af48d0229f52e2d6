"""A graph laid out as numbered processes, the links between them and their shared memory."""

import secrets
import sys
from dataclasses import dataclass

from .arena import Layout, RingSpec
from .graph import Graph, Node
from .messages import Capture
from .stage import SourceInfo
from .transport import Link

# Half a second at 120 fps: enough to ride out the pauses of a busy desktop.
LIVE_SLOTS = 64
# Files wait, so their ring need only keep the stages busy.
FILE_SLOTS = 12
# A worker holds the frame in hand, and its last one until the next arrives.
SLOTS_PER_WORKER = 2


@dataclass(frozen=True)
class Seat:
    """One process: a stage, or one worker of it."""

    index: int
    node: Node
    worker: int

    @property
    def label(self) -> str:
        return self.node.name if self.node.workers == 1 else f"{self.node.name}[{self.worker}]"


class Plan:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        places = [(node, worker) for node in graph.nodes.values() for worker in range(node.workers)]
        self.seats = [Seat(index, node, worker) for index, (node, worker) in enumerate(places)]
        self.links: list[Link] = []
        token = secrets.token_hex(8)
        # In flow order, which a ring relies on when it looks for a free slot.
        for reader in self.seats:
            for position, port in enumerate(reader.node.inputs):
                for writer in self.seats:
                    if writer.node.name == port.stage:
                        self.links.append(
                            Link(
                                index=len(self.links),
                                writer=writer.index,
                                output=port.index,
                                reader=reader.index,
                                reader_stage=reader.node.name,
                                input=position,
                                kind=f"{port.kind.__module__}:{port.kind.__name__}",
                                address=_address(token, len(self.links)),
                            )
                        )

    def partners(self, source: str) -> list[str]:
        """The other sources that meet `source` in an aligning stage."""
        groups = [node.sources for node in self.graph.nodes.values() if node.stage.aligns and source in node.sources]
        return [name for group in groups for name in group if name != source]

    def layout(self, sources: dict[str, SourceInfo]) -> Layout:
        """A ring for each process that may write pixels."""
        rings = []
        for seat in self.seats:
            stage = seat.node.stage
            if stage.gives and issubclass(stage.gives, Capture) and not stage.aligns:
                origins = seat.node.outputs[0].sources
                live = any(sources[name].live for name in origins)
                readers = sum(bool(set(origins) & set(other.node.sources)) for other in self.seats)
                slots = (seat.node.buffer_frames or (LIVE_SLOTS if live else FILE_SLOTS)) + SLOTS_PER_WORKER * readers
                slot_bytes = max(sources[name].width * sources[name].height for name in origins)
                rings.append(RingSpec(seat.index, slots, slot_bytes, live))
        return Layout(len(self.seats), [link.reader for link in self.links], rings)


def _address(token: str, index: int) -> str:
    # Linux's abstract sockets leave no file behind, however the run ends. Elsewhere the reader picks a port.
    return f"ipc://@pupilflow-{token}-{index}" if sys.platform == "linux" else "tcp://127.0.0.1:*"
