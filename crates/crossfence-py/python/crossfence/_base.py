"""Waiting and closing, which the classes share."""

import math
import operator
import time
from collections.abc import Callable
from typing import NoReturn, Self, TypeVar

from . import _errors

T = TypeVar("T")

# The longest that one native call waits. Python handles signals only between calls.
_TURN = 0.05
_PAUSE = 0.01


def wait(attempt: Callable[[float], T], timeout: float | None) -> T:
    """Calls `attempt` with short timeouts until it does not time out, or `timeout` has passed."""
    return _retry(attempt, timeout, _errors.TimeoutError)


def poll(attempt: Callable[[], T], timeout: float | None, not_yet: type[_errors.Error]) -> T:
    """Calls `attempt`, which does not wait, until it raises no `not_yet` or the time is up."""

    def attempt_or_pause(turn: float) -> T:
        try:
            return attempt()
        except not_yet:
            time.sleep(min(turn, _PAUSE))
            raise

    return _retry(attempt_or_pause, timeout, not_yet)


def _retry(attempt: Callable[[float], T], timeout: float | None, not_yet: type[Exception]) -> T:
    left = math.inf if timeout is None else timeout
    if not left >= 0:
        raise _errors.InvalidArgumentError(f"a timeout is None or at least 0 seconds, not {left}")
    # A sum with one of NumPy's short floats would be as short, and too coarse for the clock.
    left = float(left)
    deadline = time.monotonic() + left
    while True:
        try:
            return attempt(min(left, _TURN))
        except not_yet:
            if left == 0:
                raise
        left = max(deadline - time.monotonic(), 0)


def unsigned(value: int, what: str, bits: int = 64) -> int:
    number = operator.index(value)
    if not 0 <= number < 1 << bits:
        raise _errors.InvalidArgumentError(f"{what} is out of range: {number}")
    return number


class Closing:
    """An object of this process, which a `with` block closes."""

    # With slots, setting an option that does not exist is an error.
    __slots__ = ("__weakref__",)

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} stays in its process; pass its name instead")
