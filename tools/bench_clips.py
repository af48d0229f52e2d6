"""Run `pupilflow detect` with no settings on other labs' labelled clips, and print the results as Markdown.

Options after `--` go to `detect`.
"""

import csv
import itertools
import subprocess
import sys
import tempfile
from dataclasses import dataclass, fields
from pathlib import Path

import av
import click
import numpy as np
import pandas as pd

SURE = 0.8
GOOD_SHARE = {"infrared": 0.95, "visible": 0.8}
BLINK_SLACK_FRAMES = 3
POINT_SLACK = 0.05


@dataclass
class Score:
    right_share: float
    """Of the open-eye frames."""
    points_off: int
    good: bool
    wrong: int
    sure_wrong: int
    false_blinks: int
    blinks_found: int
    blinks: int
    swaps: int


@dataclass
class Clip:
    path: Path
    light: str
    eyes: int
    major_range_px: tuple[float, float]
    shut: list[range]
    no_eye: list[range]
    points: pd.DataFrame

    @property
    def middle_x(self) -> float:
        """Clips with two eyes have one in each half."""
        with av.open(self.path) as container:
            return container.streams.video[0].width / 2

    def score(self, rows: pd.DataFrame) -> Score:
        """`rows` are one eye's, from pupil.csv."""
        rows = rows.set_index("frame")
        valid, no_eye = rows["valid"] == 1, rows.index.isin(list(itertools.chain(*self.no_eye)))
        opened = ~no_eye & ~rows.index.isin(list(itertools.chain(*self.shut)))
        wrong = valid & (no_eye | ~rows["cam0_major_px"].between(*self.major_range_px))
        right_share = float((valid & ~wrong)[opened].mean())
        points_off = len(self.points_off(rows[valid]))
        blinking = set(rows.index[rows["reason"] == "blink"])
        near_shut = {f for s in self.shut for f in range(s.start - BLINK_SLACK_FRAMES, s.stop + BLINK_SLACK_FRAMES)}
        runs = [set(run) for is_blink, run in itertools.groupby(rows.index, blinking.__contains__) if is_blink]
        sides = (rows["cam0_x"][valid] > self.middle_x).to_numpy()
        return Score(
            right_share,
            points_off,
            right_share >= GOOD_SHARE[self.light] and not points_off,
            int(wrong.sum()),
            int((wrong & (rows["cam0_confidence"] >= SURE)).sum()),
            sum(not run & near_shut for run in runs),
            sum(bool(blinking.intersection(shut)) for shut in self.shut),
            len(self.shut),
            int(np.count_nonzero(sides[1:] != sides[:-1])) if self.eyes == 2 else 0,
        )

    def points_off(self, valid_rows: pd.DataFrame) -> pd.DataFrame:
        """Labelled frames whose centre or size is further off than the label's error and 5%."""
        both = self.points.join(valid_rows, on="frame", how="inner")
        if self.eyes == 2:
            both = both[(both["x"] > self.middle_x) == (both["cam0_x"] > self.middle_x)]
        moved_px = np.hypot(both["cam0_x"] - both["x"], both["cam0_y"] - both["y"])
        off_px = np.maximum(moved_px, (both["cam0_major_px"] - both["major_px"]).abs())
        return both[off_px > both["error_px"] + POINT_SLACK * both["major_px"]]


def read_clips(folder: Path) -> list[Clip]:
    points = pd.read_csv(folder / "points.csv")
    with (folder / "clips.csv").open(newline="") as file:
        return [
            Clip(
                folder / row["file"],
                row["light"],
                int(row["eyes"]),
                (float(row["min_px"] or "nan"), float(row["max_px"] or "nan")),
                ranges(row["shut"]),
                ranges(row["no_eye"]),
                points[points["file"] == row["file"]],
            )
            for row in csv.DictReader(file)
        ]


def ranges(text: str) -> list[range]:
    ends = ([int(end) for end in part.split("-")] for part in text.split())
    return [range(pair[0], pair[-1] + 1) for pair in ends]


def detect(path: Path, *options: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pupilflow.app", "detect", str(path), "--out", out, *options]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_csv(Path(out) / "pupil.csv")


def print_scores(scores: dict[str, Score]) -> None:
    names = [field.name for field in fields(Score)][1:]
    print("\n| clip | right % | " + " | ".join(names).replace("_", " ") + " |\n" + "|---" * (len(names) + 2) + "|")
    for name, score in scores.items():
        right = "" if np.isnan(score.right_share) else f"{100 * score.right_share:.1f}"
        print(f"| {name} | {right} | " + " | ".join(str(int(getattr(score, each))) for each in names) + " |")
    print("| all | | " + " | ".join(str(sum(getattr(s, each) for s in scores.values())) for each in names) + " |")


@click.command(help=__doc__)
@click.option("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data", help="Recordings.")
@click.argument("options", nargs=-1)
def main(data: Path, options: tuple[str, ...]) -> None:
    if not (data / "clips").is_dir():
        raise click.UsageError(f"{data / 'clips'} does not exist. Give --data.")
    clips = read_clips(data / "clips")
    print_scores({clip.path.stem: clip.score(detect(clip.path, *options)) for clip in clips})
    both = {}
    for clip in (clip for clip in clips if clip.eyes == 2):
        for eye, rows in detect(clip.path, "--eye", "both", *options).groupby("eye"):
            both[f"{clip.path.stem}, --eye both: {eye}"] = clip.score(rows)
    print_scores(both)


if __name__ == "__main__":
    main()
