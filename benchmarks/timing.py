"""Timing things side by side, so that a ratio survives a machine whose speed drifts."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from tqdm import trange


def interleaved(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Each task's wall times in seconds, from rounds in which all run once, after one round of warming up."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in trange(rounds + 1, disable=None, leave=False):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: np.array(values[1:]) for name, values in times.items()}


def ratio(times: np.ndarray, baseline: np.ndarray) -> str:
    """The ratio of the totals, with its standard error from the scatter of the rounds."""
    value = times.sum() / baseline.sum()
    error = np.std(times - value * baseline, ddof=1) / np.sqrt(len(times)) / baseline.mean()
    return f"{value:.3f} +- {error:.3f}"


def stopwatch(owner: Any, name: str) -> list[float]:
    """From now on, the list gets the wall time of each call of a class's method or a module's function."""
    function, times = getattr(owner, name), []

    def timed(*args: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = function(*args, **options)
        times.append(time.perf_counter() - start)
        return result

    setattr(owner, name, timed)
    return times
