"""Plain values."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from . import _native
from ._base import unsigned
from ._errors import InvalidArgumentError


@dataclass(frozen=True, slots=True)
class TextureDesc:
    """A picture's size and format. Row 0 is its top.

    The format may be given by its DXGI, Vulkan or ffmpeg name, and reads back as crossfence's.
    """

    width: int
    height: int
    format: str = "rgba8"

    def __post_init__(self) -> None:
        object.__setattr__(self, "format", _native.format_name(self.format))


@dataclass(frozen=True, slots=True)
class BufferDesc:
    """A buffer's size in bytes."""

    size: int


@dataclass(frozen=True, slots=True)
class Grant:
    """Leave for a user, a group or everyone to open a name. Give exactly one of the three."""

    _: KW_ONLY
    user: str | None = None
    group: str | None = None
    everyone: bool = False
    read_only: bool = False

    def __post_init__(self) -> None:
        if [self.user is not None, self.group is not None, bool(self.everyone)].count(True) != 1:
            raise InvalidArgumentError("a grant is for one of user, group and everyone")


Desc: TypeAlias = TextureDesc | BufferDesc
NativeDesc: TypeAlias = tuple[int, int, str] | int


def desc_to_native(desc: Desc) -> NativeDesc:
    if isinstance(desc, BufferDesc):
        return unsigned(desc.size, "the size")
    if isinstance(desc, TextureDesc):
        width = unsigned(desc.width, "the width", bits=32)
        return width, unsigned(desc.height, "the height", bits=32), desc.format
    raise TypeError(f"expected a TextureDesc or a BufferDesc, not {type(desc).__name__}")


def desc_from_native(desc: NativeDesc) -> Desc:
    return BufferDesc(desc) if isinstance(desc, int) else TextureDesc(*desc)


def grants_to_native(grants: Iterable[Grant]) -> list[tuple[str | None, str | None, bool]]:
    native = []
    for grant in grants:
        if not isinstance(grant, Grant):
            raise TypeError(f"expected a Grant, not {type(grant).__name__}")
        native.append((grant.user, grant.group, bool(grant.read_only)))
    return native
