"""Running counts of the samples that reach a sink, in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ..pipeline.messages import clock_s
from .sample import Sample

# Latencies are counted in bins 1% wide, from 0.01 ms to about an hour.
SHORTEST_MS, BIN_RATIO, BINS = 0.01, 1.01, 2000


class Tally:
    def __init__(self) -> None:
        self.rows = self.lost = 0
        self._reasons: Counter[str] = Counter()
        self._latencies = [0] * BINS

    def add(self, sample: Sample) -> None:
        self.rows += 1
        self.lost += sample.lost
        self._reasons[sample.reason] += 1
        if not sample.lost:
            latency_ms = max((clock_s() - sample.in_hand_s) * 1000, SHORTEST_MS)
            self._latencies[min(math.ceil(math.log(latency_ms / SHORTEST_MS, BIN_RATIO)), BINS - 1)] += 1

    def report(self) -> dict[str, Any]:
        reasons = dict(self._reasons)
        counts = np.cumsum(self._latencies)
        latency_ms = {
            name: round(SHORTEST_MS * BIN_RATIO ** int(np.searchsorted(counts, share * counts[-1])), 3)
            if counts[-1]
            else None
            for name, share in (("p50", 0.5), ("p99", 0.99), ("max", 1.0))
        }
        valid = reasons.pop("", 0)
        return {"rows": self.rows, "valid": valid, "lost": self.lost, "reasons": reasons, "latency_ms": latency_ms}
