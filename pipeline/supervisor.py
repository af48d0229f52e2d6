"""Starts a graph's processes, watches them and ends them in order."""

import contextlib
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..formats.errors import UserError
from .arena import CRASHED, RUNNING, Arena, create_handle
from .control import Channel
from .graph import Graph
from .messages import clock_s
from .plan import Plan, Seat
from .settings import to_table
from .stage import SourceInfo

TICK_S = 0.1
# Every process has heard the order to go by the time of the first live frame.
START_DELAY_S = 0.05
# A live source ends by its frames' times; one that gives no frames is stopped this much later.
DURATION_MARGIN_S = 1.0
# After a stop, a graph in which nothing has moved for this long is hung.
DRAIN_PATIENCE_S = 20.0
STALL_S = 10.0
STALLED = (
    f"No frame moved for {STALL_S:g} s. A source may be silent, or a stage stuck; one that keeps frames without "
    "copying them fills the buffer. Ctrl-C finishes the files."
)
# Processes are the unit of parallel work here; thread pools inside them would only fight for the cores.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1")


@dataclass
class Progress:
    """A run as far as it has come."""

    started_s: float | None = None
    """On `clock_s`; None while stages are still opening."""
    stopped: bool = False
    """Ended on request, not by its data or its duration."""
    sources: dict[str, SourceInfo] = field(default_factory=dict)
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By process: `messages` handled and `cpu_s` used until `at_s` after the start, and the stage's own figures."""
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    traces: list[str] = field(default_factory=list)

    @property
    def live(self) -> bool:
        return any(source.live for source in self.sources.values())

    @property
    def has_end(self) -> bool:
        return all(source.path for source in self.sources.values())

    @property
    def elapsed_s(self) -> float:
        """From the start to the latest report."""
        return max((report["at_s"] for report in self.reports.values()), default=0.0)


class _Child:
    def __init__(self, seat: Seat, memory: int | str, events: "queue.SimpleQueue[Any]") -> None:
        self.seat = seat
        self.said: dict[str, dict[str, Any]] = {}
        self.exited = self.killed = False
        # Out of the terminal's process group: Ctrl-C reaches the supervisor alone, which then drains the graph.
        apart: dict[str, Any]
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        else:
            apart = {"start_new_session": True, "pass_fds": [memory]}
        self.process = subprocess.Popen(
            # -P keeps files in the working folder from standing in for modules. The label is for `ps`.
            [sys.executable, "-P", "-m", f"{__package__}.runner", seat.label],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=ONE_THREAD | dict(os.environ),
            **apart,
        )
        assert self.process.stdin and self.process.stdout
        self.channel = Channel(self.process.stdout, self.process.stdin)
        threading.Thread(target=self._listen, args=(events,), daemon=True).start()

    def kill(self) -> None:
        self.killed = True
        self.process.kill()

    def _listen(self, events: "queue.SimpleQueue[Any]") -> None:
        for message in self.channel:
            events.put((self, message))
        events.put((self, {"say": "exited", "code": self.process.wait()}))


class Supervisor:
    def __init__(self, graph: Graph, out_dir: Path, duration_s: float | None = None) -> None:
        self.progress = Progress()
        self._plan, self._out_dir, self._duration_s = Plan(graph), out_dir, duration_s
        self._children: list[_Child] = []
        self._events: queue.SimpleQueue[tuple[_Child, dict[str, Any]]] = queue.SimpleQueue()
        self._arena: Arena | None = None
        self._stop_requests = 0
        self._draining = False
        self._moved_s = 0.0

    def stop(self) -> None:
        """Stop the sources and drain. A second call gives up on queued frames. Safe in a signal handler."""
        self._stop_requests += 1

    def run(self, watch: Callable[[Progress], None] = lambda _: None) -> Progress:
        """Run to the end, calling `watch` several times a second. Raises UserError if the graph cannot start."""
        memory = create_handle()
        try:
            for seat in self._plan.seats:
                self._children.append(_Child(seat, memory, self._events))
                self._children[-1].channel.send("open", memory=memory, **self._spec(seat))
            if self._gather("opened", watch):
                self._prepare(memory)
                if self._gather("ready", watch):
                    self._go(watch)
        finally:
            self._dismiss()
            if isinstance(memory, int):
                os.close(memory)
        if self.progress.started_s is None and self.progress.errors:
            raise UserError(self.progress.errors[0])
        return self.progress

    def _spec(self, seat: Seat) -> dict[str, Any]:
        return {
            "process": seat.index,
            "name": seat.node.name,
            "target": seat.node.target,
            "settings": to_table(seat.node.stage),
            "worker": seat.worker,
            "workers": seat.node.workers,
            "links": [asdict(link) for link in self._plan.links if seat.index in (link.reader, link.writer)],
            "graph": self._plan.graph.to_table(),
            "out_dir": str(self._out_dir),
            "duration_s": self._duration_s,
            "sys_path": sys.path,
        }

    def _gather(self, say: str, watch: Callable[[Progress], None]) -> bool:
        """Wait until every process has said `say`; False if the run is off."""
        while not (self.progress.errors or self._stop_requests):
            if all(say in child.said for child in self._children):
                return True
            self._hear(watch)
        self.progress.stopped = not self.progress.errors
        return False

    def _prepare(self, memory: int | str) -> None:
        sources, addresses, provenance = self.progress.sources, {}, {}
        for child in self._children:
            name, opened = child.seat.node.name, child.said["opened"]
            addresses.update(opened["addresses"])
            provenance[name] = opened["described"]
            if opened["info"]:
                sources[name] = SourceInfo(**opened["info"] | {"stage": name})
        for source in sources.values():
            if self._duration_s is not None and not source.timed:
                raise UserError(f"{source.path} holds no times, so a duration means nothing. Set {source.stage}.fps.")
        layout = self._plan.layout(sources)
        try:
            self._arena = Arena(memory, layout)
        except OSError as error:
            raise UserError(
                f"cannot get {layout.total_bytes / 1e6:.0f} MB of shared memory ({error.strerror}). "
                "Lower the sources' buffer_frames."
            ) from None
        for child in self._children:
            child.channel.send(
                "prepare",
                layout=layout.to_table(),
                addresses=addresses,
                provenance=provenance,
                sources=[asdict(sources[name]) for name in child.seat.node.sources],
                input_sources=[port.sources for port in child.seat.node.inputs],
                partners=[asdict(sources[name]) for name in self._plan.partners(child.seat.node.name)],
            )

    def _go(self, watch: Callable[[Progress], None]) -> None:
        delay_s = START_DELAY_S if self.progress.live else 0.0
        start_s = self._moved_s = self.progress.started_s = clock_s() + delay_s
        start_utc_s = time.time() + delay_s
        for child in reversed(self._children):
            child.channel.send("go", start_s=start_s, start_utc_s=start_utc_s, live=self.progress.live)
        end_s = float("inf")
        if self.progress.live and self._duration_s is not None:
            end_s = start_s + self._duration_s + DURATION_MARGIN_S
        while not all(child.exited for child in self._children):
            self._hear(watch)
            if clock_s() - self._moved_s > STALL_S and STALLED not in self.progress.warnings:
                self.progress.warnings.append(STALLED)
            if not self._draining and (self._stop_requests or self.progress.errors or clock_s() > end_s):
                self.progress.stopped = self._stop_requests > 0
                self._drain()
            elif self._draining and (self._stop_requests > 1 or clock_s() - self._moved_s > DRAIN_PATIENCE_S):
                self._give_up()

    def _drain(self) -> None:
        self._draining, self._moved_s = True, clock_s()
        for child in self._children:
            child.channel.send("stop")

    def _give_up(self) -> None:
        """Kill all but the sinks, which then finish their files; the next time, kill the sinks too."""
        left = [child for child in self._children if not child.exited and not child.killed]
        victims = [child for child in left if child.seat.node.outputs] or left
        self._stop_requests, self._moved_s = 1, clock_s()
        for child in victims:
            child.kill()
        if victims:
            names = ", ".join(child.seat.label for child in victims)
            self.progress.errors.append(f"gave up waiting for {names}; frames that were still queued have no rows.")

    def _hear(self, watch: Callable[[Progress], None]) -> None:
        with contextlib.suppress(queue.Empty):
            self._handle(*self._events.get(timeout=TICK_S))
        watch(self.progress)

    def _handle(self, child: _Child, message: dict[str, Any]) -> None:
        progress, say, label = self.progress, message["say"], child.seat.label
        child.said[say] = message
        if say == "report":
            if message["figures"]["messages"] != progress.reports.get(label, {}).get("messages"):
                self._moved_s = clock_s()
            progress.reports[label] = message["figures"]
        elif say == "warning" and message["text"] not in progress.warnings:
            progress.warnings.append(message["text"])
        elif say == "signalled":
            self._stop_requests = max(self._stop_requests, 1)
        elif say == "failed":
            progress.errors.append(
                f"stage '{label}' failed: {message['text']}" if message["trace"] else message["text"]
            )
            progress.traces += [message["trace"]] if message["trace"] else []
        elif say == "exited":
            child.exited = True
            if self._arena is not None and (message["code"] or self._arena.states[child.seat.index] == RUNNING):
                self._arena.states[child.seat.index] = CRASHED
            if message["code"] and not child.killed:
                how = f"signal {-message['code']}" if message["code"] < 0 else f"exit code {message['code']}"
                progress.errors.append(f"stage '{label}' died ({how}).")

    def _dismiss(self) -> None:
        """Closing its pipe makes a process end by itself: at once before the run, after draining during it."""
        for child in self._children:
            assert child.process.stdin
            child.process.stdin.close()
            if self.progress.started_s is None and "opened" not in child.said:
                child.kill()
        for child in self._children:
            child.process.wait()
        self._arena = None
