from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from ..formats.columns import columns
from ..pipeline import Input, Stage
from ..pipeline.stream import DEFAULT_PORT, END, SAMPLE, StreamSocket
from .sample import Sample
from .tally import Tally


@dataclass
class Publisher(Stage):
    """Streams samples to other programs on this machine."""

    takes = (Sample,)

    port: Annotated[int, "TCP port on 127.0.0.1; 0 takes any free one"] = DEFAULT_PORT

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise ValueError(f"'port' must be from 0 to 65535, not {self.port}.")

    def open(self) -> None:
        self._socket, self._tally = StreamSocket(self.port), Tally()

    def run(self, *inputs: Input) -> Iterator[None]:
        sources = self.context.sources
        blank = dict.fromkeys(column.name for column in columns(len(sources)))
        for sample in inputs[0]:
            clock_s = self.context.start_s + sample.time_s if sources[0].live else None
            self._socket.send(SAMPLE, {"seq": self._tally.rows, "clock_s": clock_s} | blank | sample.row())
            self._tally.add(sample)
            yield None
        self._socket.send(END, {"seq": self._tally.rows})

    def report(self) -> dict[str, Any]:
        return self._tally.report() | {"address": self._socket.address}

    def close(self) -> None:
        self._socket.close()
