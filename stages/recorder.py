import csv
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..formats.columns import FORMAT_VERSION, columns
from ..formats.errors import UserError
from ..formats.run_file import CSV_NAME, check_unused, versions, write_run
from ..pipeline import Input, Stage
from ..pipeline.messages import DROPPED, MISSING, UNREADABLE, clock_s
from .eyes import check_one_input_an_eye
from .sample import Sample
from .tally import Tally, counts

WRITE_EVERY_S = 0.5


@dataclass
class Recorder(Stage):
    """Writes pupil.csv, pupil.h5 and run.json as the run goes. It takes one input for each eye."""

    takes = (Sample, Sample)
    fewest_inputs = 1
    unique = True

    def open(self) -> None:
        from ..formats.recording import RecordingWriter

        check_unused(self.context.out_dir)
        self._writer_class, self._versions = RecordingWriter, versions()
        self._tally, self._written = Tally(), 0
        self._owns_files = False

    def prepare(self) -> None:
        check_one_input_an_eye(self.context)

    def run(self, *inputs: Input) -> Iterator[None]:
        folder = self.context.out_dir
        try:
            folder.mkdir(parents=True, exist_ok=True)
            yield from self._record(inputs)
        except FileExistsError:
            raise UserError(f"another run has just begun to record to {folder}. Choose another --out.") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise UserError(f"cannot write to {folder}: {cause}. Free some space or choose another --out.") from None

    def report(self) -> dict[str, Any]:
        return self._tally.report() | {"written": self._written, "owns_files": self._owns_files}

    def _record(self, inputs: tuple[Input, ...]) -> Iterator[None]:
        folder, provenance = self.context.out_dir, self._provenance()
        writer = self._writer_class(folder, columns(max(map(len, self.context.input_sources))))
        self._owns_files = True
        moved = f"the files in {folder} were moved or deleted during the run. Rows went on into the moved files."
        try:
            writer.describe(provenance)
            write_run(folder, {"format_version": FORMAT_VERSION, "status": "recording"} | provenance)
            rows: list[dict[str, Any]] = []
            due_s = 0.0
            for eyes in _triggers(inputs):
                if eyes:
                    if any(sample.frame != self._tally.frames for sample in eyes):
                        self.context.warn("Frames have no rows: a stage must give one message for each that it takes.")
                    self._tally.add(eyes)
                    rows += [sample.row() for sample in eyes]
                    yield None
                if rows and (clock_s() >= due_s or not eyes):
                    writer.append(rows)
                    rows, due_s, self._written = [], clock_s() + WRITE_EVERY_S, self._tally.frames
                    if not writer.in_place:
                        self.context.warn(moved)
        finally:
            writer.close()
        if not writer.in_place:
            raise UserError(moved)
        # The supervisor completes this. If it is dead, this is the last word.
        outcome = summarise("interrupted", self._written, self.report())
        write_run(folder, {"format_version": FORMAT_VERSION} | outcome | provenance)

    def _provenance(self) -> dict[str, Any]:
        context, sources = self.context, self.context.sources
        # The last stage's comes first: it is the one that gave the millimetres.
        described = context.provenance
        calibrations = [entry.get("calibration") for entry in reversed(described.values())]
        calibrations += [source.calibration for source in sources]
        calibration = next(filter(None, calibrations), None)
        others = {
            name: entry["calibration"]
            for name, entry in described.items()
            if entry.get("calibration") not in (None, calibration)
        }
        clock: dict[str, float | None]
        if sources[0].live:
            clock = {"monotonic_origin_s": context.start_s, "utc_origin_s": context.start_utc_s}
        else:
            utc_origin_s = min(source.first_time_s for source in sources) if sources[0].unix_time else None
            clock = {"monotonic_origin_s": None, "utc_origin_s": utc_origin_s}
        return {
            "started_utc": datetime.fromtimestamp(context.start_utc_s, UTC).isoformat(),
            "clock": clock,
            "sources": [_without_calibration(asdict(source)) for source in sources],
            "detectors": {
                name: _without_calibration(entry) for name, entry in described.items() if "detector" in entry
            },
            "calibration": calibration,
            "other_calibrations": others,
            "graph": context.graph,
            "versions": self._versions,
        }


def _triggers(inputs: tuple[Input, ...]) -> Iterator[list[Sample]]:
    """Each trigger's samples; and none whenever nothing comes for a while, and at the end."""
    eyes: list[Sample] = []
    while not (awaited := inputs[len(eyes)]).ended:
        if (sample := awaited.get(WRITE_EVERY_S / 2)) is None:
            yield []
        elif len(eyes := [*eyes, sample]) == len(inputs):
            yield eyes
            eyes = []


def summarise(status: str, expected: int, report: dict[str, Any]) -> dict[str, Any]:
    """The head of run.json, from the recorder's report."""
    return {
        "status": status,
        "frames_expected": expected,
        "frames_recorded": report["written"],
        "frames_lost": report["lost"] + max(0, expected - report["frames"]),
        "rows_valid": report["valid"],
        "reasons": report["reasons"],
        "latency_ms": report["latency_ms"],
    }


def count_rows(folder: Path) -> dict[str, Any]:
    """The counts of a report, from the table itself: a recorder that died did not send its last one."""
    with (folder / CSV_NAME).open(encoding="utf-8", errors="replace", newline="") as file:
        rows = [(row["frame"], row["reason"]) for row in csv.DictReader(file) if row["reason"] is not None]
    frames = len({frame for frame, _ in rows})
    lost = len({frame for frame, reason in rows if reason in (DROPPED, MISSING, UNREADABLE)})
    return counts(frames, lost, Counter(reason for _, reason in rows)) | {"written": frames}


def _without_calibration(source: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in source.items() if key != "calibration"}
