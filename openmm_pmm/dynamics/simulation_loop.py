"""What the running `Simulation.step` is about to do. OpenMM tells neither reporters nor integrators, so this reads
the variables of its loop. Without them, everything still works, only more slowly or with later files.
"""

import inspect
import math
from types import FrameType

from openmm.app import Simulation

_LOOP = Simulation._simulate.__code__


def end_step() -> float:
    """The step at which `Simulation.step` will return: a script expects complete files by then."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not _LOOP:
        frame = frame.f_back
    return (frame and frame.f_locals.get("endStep")) or math.inf


def joined_steps(steps: int, caller: FrameType | None) -> int:
    """The steps that an integrator should take when `caller` asks it for `steps`.

    The loop cuts the way to the next report into calls of ten steps, only so that Python can take a Ctrl-C. An
    integrator written in Python takes one at any time, so it goes the whole way in the first of these calls.
    """
    if caller is None or caller.f_code is not _LOOP:
        return steps
    variables = caller.f_locals
    whole, left = variables.get("nextSteps"), variables.get("stepsToGo")
    if whole is None or left is None or variables.get("endTime", True) or steps != min(left, 10):
        return steps
    return whole if left == whole else 0
