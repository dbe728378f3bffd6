"""A frame's memory as NumPy arrays."""

from typing import Any, NoReturn, TypeAlias

import numpy
from numpy.typing import DTypeLike, NDArray

from . import _native
from ._errors import InvalidStateError
from ._values import BufferDesc, Desc

Array: TypeAlias = NDArray[Any]

# The type of a channel, and the channels in each plane. A second plane is halved both ways.
_FORMATS: dict[str, tuple[str, tuple[int, ...]]] = {
    "r8": ("u1", (1,)),
    "rg8": ("u1", (2,)),
    "rgba8": ("u1", (4,)),
    "rgba8-srgb": ("u1", (4,)),
    "bgra8": ("u1", (4,)),
    "bgra8-srgb": ("u1", (4,)),
    "rgb10a2": ("u4", (1,)),
    "rgba16f": ("f2", (4,)),
    "rgba32f": ("f4", (4,)),
    "nv12": ("u1", (1, 2)),
    "p010": ("u2", (1, 2)),
}

_DLPACK_CPU = 1


class Arrays(_native.Exporter):
    """What sent and received frames share. It keeps no array, which would hold the memory."""

    __slots__ = ("__weakref__", "_desc")

    _desc: Desc

    def _memory(self) -> _native.Memory:
        raise NotImplementedError

    @property
    def desc(self) -> Desc:
        """Its size and format."""
        return self._desc

    @property
    def planes(self) -> tuple[Array, ...]:
        """An array for each plane, over the shared memory. Rows may have padding between them."""
        desc, memory = self._desc, self._memory()
        # Before Python 3.12, no type stands for the buffer protocol.
        buffer: Any = memory
        if isinstance(desc, BufferDesc):
            return (numpy.ndarray(desc.size, "u1", buffer, memory.planes[0][0]),)
        code, plane_channels = _FORMATS[desc.format]
        dtype = numpy.dtype(code)
        planes: list[Array] = []
        width, height = desc.width, desc.height
        for channels, (offset, stride) in zip(plane_channels, memory.planes, strict=True):
            axes = 2 if channels == 1 else 3
            shape = (height, width, channels)[:axes]
            strides = (stride, channels * dtype.itemsize, dtype.itemsize)[:axes]
            planes.append(numpy.ndarray(shape, dtype, buffer, offset, strides))
            width, height = (width + 1) // 2, (height + 1) // 2
        return tuple(planes)

    @property
    def array(self) -> Array:
        """The only plane."""
        planes = self.planes
        if len(planes) > 1:
            raise InvalidStateError(f"the frame has {len(planes)} planes; use `planes`")
        return planes[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return numpy.array(self.array, dtype, copy=copy)

    def __dlpack__(
        self,
        /,
        *,
        stream: Any = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> Any:
        array = self.array
        # Before version 1, DLPack cannot say that a tensor is read-only.
        if copy is None and not array.flags.writeable and (max_version or (0, 0))[0] < 1:
            copy = True
        return array.__dlpack__(
            stream=stream, max_version=max_version, dl_device=dl_device, copy=copy
        )

    def __dlpack_device__(self) -> tuple[int, int]:
        return _DLPACK_CPU, 0

    def __reduce__(self) -> NoReturn:
        raise TypeError("a frame stays in its process; pass a copy of its array instead")
