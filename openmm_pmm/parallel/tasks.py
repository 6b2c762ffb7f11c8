"""How a task travels to a worker, and how its result, error and warnings come back."""

import pickle
import threading
import traceback
import uuid
import warnings
from typing import Any

import cloudpickle

from ..errors import SimulationError


class WorkerDied(SimulationError):
    """The worker ended while it ran this task."""


class WorkersLost(SimulationError):
    """No worker is left that could run a task."""


class Shared:
    """The object that tasks share. It travels as a pickle, which each thread of a worker opens once."""

    _opened = threading.local()

    def __init__(self, value: Any, pickled: bool) -> None:
        self._key, self._pickled = uuid.uuid4(), pickled
        self._value = cloudpickle.dumps(value) if pickled else value

    def open(self) -> Any:
        if getattr(self._opened, "key", None) != self._key:
            try:
                self._opened.value = pickle.loads(self._value) if self._pickled else self._value
            except (ImportError, AttributeError) as error:
                raise WorkersLost(f"a worker lacks a module, or has another version of it: {error}") from None
            self._opened.key = self._key
        return self._opened.value


def run_task(shared: Shared, request: bytes) -> bytes:
    """Run a task on a worker. The reply holds its result, its error and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            value, (function, arguments) = shared.open(), pickle.loads(request)
            return cloudpickle.dumps((function(value, *arguments), None, [each.message for each in caught]))
        except Exception as error:
            error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
            return cloudpickle.dumps((None, error, [each.message for each in caught]))


def unpack_reply(reply: bytes) -> Any:
    """Give a task's result, after raising its warnings and its error in this process."""
    result, error, messages = pickle.loads(reply)
    for message in messages:
        warnings.warn(message, stacklevel=1)
    if error is not None:
        raise error
    return result
