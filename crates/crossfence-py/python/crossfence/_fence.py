from collections.abc import Iterable
from functools import partial
from typing import Self

from . import _native
from ._base import Closing, poll, unsigned, wait
from ._errors import NotFoundError
from ._values import Grant, grants_to_native


class Fence(Closing):
    """A 64-bit value that processes raise and wait for. It starts at 0 and never goes down."""

    __slots__ = ("_name", "_native")

    def __init__(self, name: str, native: _native.Fence, /) -> None:
        """Fences come from `create` and `open`."""
        self._name = name
        self._native = native

    @classmethod
    def create(cls, name: str, *, allow: Iterable[Grant] = ()) -> Self:
        """Creates a fence. Its name lives while any process holds it."""
        return cls(name, _native.Fence.create(name, grants_to_native(allow)))

    @classmethod
    def open(cls, name: str, *, read_only: bool = False, timeout: float | None = 0) -> Self:
        """Opens a fence, waiting up to `timeout` for it to appear.

        A process that only waits should open it read-only, so as not to count as a signaller.
        """
        attempt = partial(_native.Fence.open, name, bool(read_only))
        return cls(name, poll(attempt, timeout, NotFoundError))

    @property
    def name(self) -> str:
        """The fence's name."""
        return self._name

    @property
    def value(self) -> int:
        """The value now."""
        return self._native.value()

    def signal(self, value: int) -> None:
        """Raises the value."""
        self._native.signal(unsigned(value, "the value"))

    def wait(self, value: int, timeout: float | None = None) -> int:
        """Waits until the value is at least `value`, and returns the value seen.

        It raises `AbandonedError` once nobody is left to signal.
        """
        return wait(partial(self._native.wait, unsigned(value, "the value")), timeout)

    def close(self) -> None:
        """Lets go of the fence. A wait in another thread raises `InvalidStateError`."""
        self._native.close()

    def __repr__(self) -> str:
        return f"<crossfence.Fence {self._name!r}>"
