from typing import Self

from . import _native
from ._arrays import Arrays
from ._base import Closing, poll, unsigned, wait
from ._errors import EndedError, InvalidStateError, NotFoundError, TooManyObjectsError
from ._values import Desc, NativeDesc, desc_from_native


class Frame(Arrays):
    """A received frame. Its arrays are read-only, and never change.

    It goes back to the sender once it is released or freed, and every array over it is freed.
    """

    __slots__ = (
        "_held",
        "alpha_mode",
        "color_space",
        "metadata",
        "missed",
        "number",
        "timestamp_ns",
    )

    number: int
    """Its number in this run of the sender, counted from 1."""
    missed: int
    """The frames published between the last one received and this one."""
    timestamp_ns: int
    """The time that the sender gave it, by default `now_ns()` at publishing."""
    metadata: bytes
    color_space: str
    alpha_mode: str

    def __init__(
        self,
        memory: _native.Memory,
        desc: NativeDesc,
        counts: tuple[int, int, int],
        metadata: bytes,
        labels: tuple[str, str],
        /,
    ) -> None:
        """Frames come from a `Receiver`."""
        self._held: _native.Memory | None = memory
        self._desc = desc_from_native(desc)
        self.number, self.missed, self.timestamp_ns = counts
        self.metadata = metadata
        self.color_space, self.alpha_mode = labels

    def _memory(self) -> _native.Memory:
        if (memory := self._held) is None:
            raise InvalidStateError("the frame is released")
        return memory

    def release(self) -> None:
        """Lets go of the pixels. The arrays that exist stay valid."""
        self._held = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    def __repr__(self) -> str:
        return f"<crossfence.Frame {self.number} of {self._desc}>"


class Receiver(Closing):
    """The receiving end of a stream of textures or buffers. Iteration ends with the stream."""

    __slots__ = ("_name", "_native")

    def __init__(
        self, name: str, *, timeout: float | None = 0, follow: bool = False, max_frames: int = 3
    ) -> None:
        """Attaches to the stream `name`, waiting up to `timeout` for it to appear.

        With `follow`, a sender that ends or dies is replaced by the next one of that name.
        `max_frames`, from 1 to 13, is how many frames can be held at once.
        """
        self._name = name
        max_frames = unsigned(max_frames, "max_frames", bits=32)
        self._native = poll(
            lambda: _native.Receiver(name, bool(follow), max_frames), timeout, NotFoundError
        )

    def next(self, timeout: float | None = None) -> Frame:
        """Waits for a frame that is newer than the last one.

        After the last frame it raises `EndedError` if the sender closed, and `AbandonedError` if
        it died.
        """
        try:
            return Frame(*wait(self._native.next, timeout))
        except TooManyObjectsError as error:
            error.add_note("An array holds its frame too: to keep the pixels, keep array.copy().")
            raise

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        try:
            return self.next()
        except EndedError:
            raise StopIteration from None

    @property
    def name(self) -> str:
        """The stream's name."""
        return self._name

    @property
    def desc(self) -> Desc:
        """The size and format of the last frame, or before the first those at attaching."""
        return desc_from_native(self._native.status()[0])

    @property
    def mode(self) -> str:
        """`"latest"` or `"lossless"`."""
        return self._native.status()[1]

    @property
    def memory_route(self) -> str:
        """`"native"`, `"mapped"`, or `"copied"` if the sender copies for this receiver."""
        return self._native.status()[2][0]

    @property
    def memory_rejected(self) -> dict[str, str]:
        """Each better route, and why it was not taken."""
        return dict(self._native.status()[2][1])

    def close(self) -> None:
        """Detaches. Frames stay valid, and a wait in another thread raises `InvalidStateError`."""
        self._native.close()

    def __repr__(self) -> str:
        return f"<crossfence.Receiver {self._name!r}>"
