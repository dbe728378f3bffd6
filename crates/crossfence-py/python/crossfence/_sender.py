from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal, Self

import numpy
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Arrays
from ._base import Closing, poll, unsigned, wait
from ._errors import InvalidArgumentError, InvalidStateError, TimeoutError
from ._values import Desc, Grant, desc_from_native, desc_to_native, grants_to_native


class SendFrame(Arrays):
    """A frame to draw into. It holds some earlier picture.

    A `with` block publishes it at its end, or discards it if an exception ends the block.
    """

    __slots__ = (
        "_draft",
        "_sender",
        "_timeout",
        "alpha_mode",
        "color_space",
        "metadata",
        "timestamp_ns",
    )

    timestamp_ns: int | None
    """The frame's time. None stands for `now_ns()` at publishing."""
    metadata: bytes
    """Up to `MAX_METADATA_LEN` bytes of the user's own."""
    color_space: str
    alpha_mode: str

    def __init__(self, sender: _native.Sender, timeout: float | None, /) -> None:
        """Frames come from `Sender.acquire`."""
        self._draft, desc = wait(sender.acquire, timeout)
        self._desc = desc_from_native(desc)
        self._sender: _native.Sender | None = sender
        self._timeout = timeout
        self.timestamp_ns, self.metadata = None, b""
        self.color_space, self.alpha_mode = "unspecified", "straight"

    def _memory(self) -> _native.Memory:
        return self._draft.lend()

    def publish(self) -> int:
        """Sends the frame, and returns its number. If it raises, the frame is as it was.

        If an array over the frame still exists, a copy is sent, and the array keeps its memory.
        It waits only if later frames have taken this one's room, and as long as `acquire` would.
        """
        if (sender := self._sender) is None:
            raise InvalidStateError("the frame is already published or discarded")
        timestamp = self.timestamp_ns
        if timestamp is not None:
            timestamp = unsigned(timestamp, "the timestamp")
        metadata = memoryview(self.metadata).tobytes()
        labels = self.color_space, self.alpha_mode
        attempt = partial(sender.publish, self._draft, timestamp, metadata, labels)
        number = wait(attempt, self._timeout)
        self._sender = None
        return number

    def discard(self) -> None:
        """Gives the frame up unsent. The arrays that exist stay valid."""
        self._sender = None
        self._draft.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        try:
            if kind is None and self._sender is not None:
                self.publish()
        finally:
            self.discard()

    def __repr__(self) -> str:
        return f"<crossfence.SendFrame of {self._desc}>"


class Sender(Closing):
    """The sending end of a stream of textures or buffers."""

    __slots__ = ("_name", "_native")

    def __init__(
        self, name: str, desc: Desc, *, mode: str = "latest", allow: Iterable[Grant] = ()
    ) -> None:
        """Starts the stream `name`.

        In mode `"latest"` it never waits, and a slow receiver misses frames. In mode `"lossless"`
        it waits, and every attached receiver gets every frame.
        """
        self._name = name
        self._native = _native.Sender(name, desc_to_native(desc), mode, grants_to_native(allow))

    def acquire(self, timeout: float | None = None) -> SendFrame:
        """Takes a frame to draw into. It waits while a lossless receiver is three frames behind."""
        return SendFrame(self._native, timeout)

    def send(
        self,
        *planes: ArrayLike,
        timeout: float | None = None,
        timestamp_ns: int | None = None,
        metadata: bytes = b"",
        color_space: str = "unspecified",
        alpha_mode: str = "straight",
    ) -> int:
        """Copies an array for each plane into a frame, publishes it, and returns its number.

        The shapes and the types must be the frame's, except that `float16` also fills `float32`.
        """
        with self.acquire(timeout) as frame:
            _fill(frame.planes, [_as_array(plane) for plane in planes])
            frame.timestamp_ns, frame.metadata = timestamp_ns, metadata
            frame.color_space, frame.alpha_mode = color_space, alpha_mode
            return frame.publish()

    def flush(self, timeout: float | None = None) -> None:
        """In lossless mode, waits until every receiver has taken every frame."""
        wait(self._native.flush, timeout)

    def wait_for_receivers(self, count: int = 1, timeout: float | None = None) -> None:
        """Waits until at least `count` receivers are attached."""
        count = unsigned(count, "the count", bits=32)
        # A native wait would keep other threads from sending.
        poll(lambda: self._native.check_receivers(count), timeout, TimeoutError)

    @property
    def name(self) -> str:
        """The stream's name."""
        return self._name

    @property
    def receivers(self) -> int:
        """The number of receivers that are attached."""
        return self._native.status()[1]

    @property
    def desc(self) -> Desc:
        """The size and format of the next frame. After a change, earlier frames cannot be sent."""
        return desc_from_native(self._native.status()[0])

    @desc.setter
    def desc(self, desc: Desc) -> None:
        self._native.set_desc(desc_to_native(desc))

    def close(self) -> None:
        """Ends the stream and frees its name. Receivers still get the frames on their way."""
        self._native.close()

    def __repr__(self) -> str:
        return f"<crossfence.Sender {self._name!r}>"


def _as_array(data: ArrayLike) -> Array:
    # NumPy would take bytes for one string.
    return numpy.frombuffer(data, "u1") if isinstance(data, bytes) else numpy.asarray(data)


def _fill(targets: Sequence[Array], sources: Sequence[Array]) -> None:
    if len(sources) != len(targets) or not all(map(_fits, sources, targets)):
        takes, given = (
            ", ".join(f"{array.dtype} {array.shape}" for array in arrays)
            for arrays in (targets, sources)
        )
        raise InvalidArgumentError(f"the frame takes {takes}, and was given {given or 'nothing'}")
    for target, source in zip(targets, sources, strict=True):
        target[...] = source


def _fits(source: Array, target: Array) -> bool:
    # An integer stands for a share of its type's range, so in a wider type it would be near black.
    casting: Literal["safe", "equiv"] = "safe" if source.dtype.kind == "f" else "equiv"
    return source.shape == target.shape and numpy.can_cast(source.dtype, target.dtype, casting)
