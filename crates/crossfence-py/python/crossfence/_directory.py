import builtins
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from . import _native
from ._base import wait
from ._values import Desc, NativeDesc, desc_from_native

_Description: TypeAlias = tuple[str, NativeDesc | None, str | None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """One named object."""

    name: str
    owner: str
    """The user who created it."""
    kind: str
    """Such as `"stream"`, `"fence"`, `"texture"` or `"buffer"`."""
    desc: Desc | None
    adapter: str | None
    """The name of the adapter that made it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """A change in a directory."""

    kind: str
    """`"added"`, `"changed"` or `"removed"`."""
    entry: Entry


@dataclass(frozen=True, slots=True, kw_only=True)
class StreamStatus:
    """How a stream is doing."""

    mode: str
    receivers: int
    frames: int
    """The frames published so far."""
    frame_rate: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Inspection:
    """What the holders of a name say of it."""

    kind: str
    desc: Desc | None
    adapter: str | None
    access: str
    """The most that this user may do: `"read"` or `"read-write"`."""
    stream: StreamStatus | None


class Directory:
    """The named objects of one namespace."""

    __slots__ = ("_namespace",)

    def __init__(self, namespace: str = "local") -> None:
        r"""`"local"` is the user's session, and `"global"` has the names that begin `Global\`."""
        self._namespace = namespace

    def list(self) -> builtins.list[Entry]:
        """The objects that exist now, sorted by name."""
        return [_entry(*entry) for entry in _native.list_entries(self._namespace)]

    def watch(self, timeout: float | None = None) -> Iterator[Change]:
        """Yields the objects that exist now as added, and then each change.

        It raises `TimeoutError` if nothing changes for `timeout`, and can then be asked again.
        """
        watch = _native.Watch(self._namespace)

        def next_change() -> Change:
            while True:
                if change := wait(watch.next, timeout):
                    return Change(kind=change[0], entry=_entry(*change[1]))

        # A generator would end with its first exception, and take only one thread at a time.
        return iter(next_change, None)

    @staticmethod
    def inspect(name: str) -> Inspection:
        """Asks the holders of `name` about it. A stream does not count this as a receiver."""
        (kind, desc, adapter), access, status = _native.inspect(name)
        stream = None
        if status is not None:
            mode, receivers, frames, rate = status
            stream = StreamStatus(mode=mode, receivers=receivers, frames=frames, frame_rate=rate)
        return Inspection(
            kind=kind, desc=_desc(desc), adapter=adapter, access=access, stream=stream
        )


def _desc(desc: NativeDesc | None) -> Desc | None:
    return None if desc is None else desc_from_native(desc)


def _entry(name: str, owner: str, description: _Description) -> Entry:
    kind, desc, adapter = description
    return Entry(name=name, owner=owner, kind=kind, desc=_desc(desc), adapter=adapter)
