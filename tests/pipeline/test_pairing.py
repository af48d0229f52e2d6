import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pupilflow.pipeline import Capture, Frame, Input, SourceInfo
from pupilflow.pipeline.pairing import Pairing

PERIOD_S = 1 / 120
PIXELS = np.zeros((1, 1), np.uint8)


def capture(trigger, counter=None, late=0.0, kind=Capture):
    """`ticks` carries the true trigger, which the pairer never looks at."""
    counter = trigger if counter is None else counter
    return kind(counter=counter, time_s=(trigger + late) * PERIOD_S, pixels=PIXELS, ticks=trigger)


def pair(*cameras, period_s=PERIOD_S, live=False, counter_period=None):
    sources = [SourceInfo(1, 1, period_s, live=live, counter_period=counter_period) for _ in cameras]
    inputs = [camera if isinstance(camera, Input) else Input(camera) for camera in cameras]
    pairing = Pairing(inputs, sources, 0.4)
    rows = list(pairing)
    assert [row[0].counter for row in rows] == list(range(len(rows)))
    return [tuple(frame.ticks for frame in row) for row in rows], pairing


def expected(*delivered):
    span = range(
        min(min(camera, default=10**9) for camera in delivered), max(max(c, default=-1) for c in delivered) + 1
    )
    return [tuple(trigger if trigger in camera else None for camera in delivered) for trigger in span]


@st.composite
def faulty_camera(draw, wrap):
    """Starts late, loses runs of frames, restarts and jitters."""
    chance = random.Random(draw(st.integers(0, 10**6)))
    trigger, counter, captures = draw(st.integers(0, 20)), draw(st.integers(0, 300)), []
    while trigger < 150:
        captures.append(capture(trigger, counter % wrap if wrap else counter, chance.uniform(-0.1, 0.1)))
        step = chance.choices([1, 2, 9], [30, 2, 1])[0]
        trigger, counter = trigger + step, counter + step
        if step == 9 and counter > 20 and not wrap and chance.random() < 0.5:
            counter = 0
    return captures


@given(st.data(), st.sampled_from([None, 64, 65535]), st.integers(1, 2))
def test_every_trigger_is_one_row_with_its_own_frames(data, wrap, count):
    cameras = [data.draw(faulty_camera(wrap)) for _ in range(count)]
    rows, pairing = pair(*cameras, counter_period=wrap)
    assert rows == expected(*({frame.ticks for frame in camera} for camera in cameras))
    assert pairing.discarded == 0


def test_gige_counter_wraps_from_65535_to_1_across_a_gap():
    left = [capture(0, 65534), capture(1, 65535), capture(3, 2)]
    rows, pairing = pair(left, [capture(n) for n in range(4)], counter_period=65535)
    assert rows == [(0, 0), (1, 1), (None, 2), (3, 3)]
    assert pairing.realigned == 0


def test_a_trigger_that_one_camera_ignored_shifts_nothing():
    left = [capture(trigger, counter) for counter, trigger in enumerate([0, 1, 3, 4, 5])]
    rows, pairing = pair(left, [capture(n) for n in range(6)])
    assert rows == expected({0, 1, 3, 4, 5}, set(range(6)))
    assert pairing.realigned == 1


@pytest.mark.parametrize("stamps", [{3: 0.7}, {3: 0.95}, {3: 2.6, 4: 1.62, 5: 0.64}])
def test_late_stamps_do_not_overrule_good_counters(stamps):
    left = [capture(n, late=stamps.get(n, 0)) for n in range(9)]
    assert pair(left, [capture(n) for n in range(9)])[0] == [(n, n) for n in range(9)]


def test_a_pause_in_the_trigger_is_no_loss():
    camera = [capture(trigger, counter) for counter, trigger in enumerate([0, 1, 500, 501])]
    assert pair(camera, camera)[0] == [(0, 0), (1, 1), (500, 500), (501, 501)]


def test_a_frame_delivered_twice_is_one_row():
    rows, pairing = pair([capture(n) for n in (0, 1, 1, 2)], [capture(n) for n in range(3)])
    assert rows == [(0, 0), (1, 1), (2, 2)]
    assert pairing.discarded == 1


@pytest.mark.parametrize("claimed_fps", [30, 480])
def test_the_true_rate_is_learned(claimed_fps):
    left = [capture(n) for n in range(60)]
    right = [capture(n, n - 40) for n in range(40, 60)]
    assert pair(left, right, period_s=1 / claimed_fps)[0] == expected(set(range(60)), set(range(40, 60)))


def test_a_silent_live_camera_costs_rows_only_while_silent():
    # None is a wait that timed out. Frame 1 then comes too late for its row.
    right = [capture(0), None, None, capture(1), capture(3), capture(4)]
    rows, pairing = pair([capture(n) for n in range(5)], right, live=True)
    assert rows == [(0, 0), (1, None), (2, None), (3, 3), (4, 4)]
    assert (pairing.missing, pairing.discarded) == ([0, 2], 1)


def test_frames_past_a_stop_are_not_losses():
    stopped = Input([capture(0)])
    stopped.cut_short = True
    assert pair([capture(n) for n in range(3)], stopped)[0] == [(0, 0)]


def test_files_pair_by_time_and_a_gap_in_both_makes_no_row():
    left, right = ([capture(t, n, kind=Frame) for n, t in enumerate(times)] for times in ([0, 1, 2, 9], [1, 9, 10]))
    assert pair(left, right)[0] == [(0, None), (1, 1), (2, None), (9, 9), (None, 10)]


def test_rows_of_lost_triggers_have_their_times():
    sources = [SourceInfo(1, 1, PERIOD_S)]
    frames = [row[0] for row in Pairing([Input([capture(0), capture(4)])], sources, 0.4)]
    assert [frame.time_s for frame in frames] == pytest.approx([n * PERIOD_S for n in range(5)])
    assert [frame.lost for frame in frames] == ["", "missing_frame", "missing_frame", "missing_frame", ""]


def test_a_restart_of_seconds_is_counted_right_despite_jitter():
    jitter = random.Random(0).uniform
    camera = [capture(n, n % 900, jitter(-0.1, 0.1)) for n in (*range(500), *range(900, 905))]
    assert pair(camera)[0] == expected({frame.ticks for frame in camera})
