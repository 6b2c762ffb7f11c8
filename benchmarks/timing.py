"""Timing things side by side, so that a ratio survives a machine whose speed drifts."""

import time
from collections.abc import Callable, Mapping

import numpy as np


def interleaved(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Each task's wall times in seconds, from rounds in which all run once, after one round of warming up."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: np.array(values[1:]) for name, values in times.items()}


def ratio(times: np.ndarray, baseline: np.ndarray) -> str:
    """The median of the ratios round by round, with their quartiles."""
    low, middle, high = np.percentile(times / baseline, [25, 50, 75])
    return f"{middle:.3f} ({low:.3f} to {high:.3f})"
