"""DLPack and the buffer protocol, as a consumer that is written in C sees them."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy
import pytest

import crossfence
from crossfence import Receiver, Sender
from support import LONG, SMALL, send_on_request, small, started

READ_ONLY = 1
"""A flag of DLPack's."""
WRITABLE = 1
"""A flag of the buffer protocol's."""


class ManagedTensor(ctypes.Structure):
    """The start of `DLManagedTensorVersioned`."""

    _fields_ = (
        ("major", ctypes.c_uint32),
        ("minor", ctypes.c_uint32),
        ("context", ctypes.c_void_p),
        # A call of this type gives up the GIL.
        ("deleter", ctypes.CFUNCTYPE(None, ctypes.c_void_p)),
        ("flags", ctypes.c_uint64),
        ("data", ctypes.c_void_p),
    )


USED = b"used_dltensor_versioned"


def python_call(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((name, ctypes.pythonapi))


def consume(frame: Any) -> ManagedTensor:
    capsule = frame.__dlpack__(max_version=(1, 0))
    get_pointer = python_call("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)
    address = get_pointer(capsule, b"dltensor_versioned")
    python_call("PyCapsule_SetName", ctypes.c_int, ctypes.c_char_p)(capsule, USED)
    return ManagedTensor.from_address(address)


def test_a_tensor_holds_its_frame_until_another_thread_deletes_it(name: str) -> None:
    with (
        started(send_on_request, name, "lossless") as peer,
        Receiver(name, max_frames=1) as receiver,
    ):
        peer.send(0)
        peer.send(1)
        with receiver.next(LONG) as frame:
            assert frame.__dlpack_device__() == (1, 0)
            tensor = consume(frame)
            assert (tensor.major, tensor.flags) == (1, READ_ONLY)
            assert tensor.data == frame.array.ctypes.data
        with pytest.raises(crossfence.TooManyObjectsError):
            receiver.next(LONG)
        assert ctypes.string_at(tensor.data, 20) == small(0)[0].tobytes()
        with ThreadPoolExecutor() as pool:
            pool.submit(tensor.deleter, ctypes.addressof(tensor)).result()
        assert numpy.array_equal(receiver.next(LONG).array, small(1))


class OldConsumer:
    """Asks for the DLPack that has no version, as JAX does."""

    def __init__(self, frame: Any, **options: Any) -> None:
        self.capsule = frame.__dlpack__(stream=None, **options)
        assert '"dltensor"' in repr(self.capsule)

    def __dlpack__(self, **options: Any) -> Any:
        return self.capsule


@pytest.mark.parametrize("options", [{}, {"max_version": (0, 8)}])
def test_a_consumer_that_cannot_hear_of_read_only_gets_a_copy(name: str, options: Any) -> None:
    with started(send_on_request, name) as peer, Receiver(name) as receiver:
        peer.send(0)
        frame = receiver.next(LONG)
        tensor = numpy.from_dlpack(OldConsumer(frame, **options))
        assert numpy.array_equal(tensor, small(0))
        assert not numpy.shares_memory(tensor, frame.array)
        with pytest.raises(BufferError):
            OldConsumer(frame, copy=False, **options)


def test_any_consumer_draws_in_place(name: str) -> None:
    with Sender(name, SMALL) as sender, sender.acquire() as frame:
        assert numpy.shares_memory(numpy.from_dlpack(OldConsumer(frame)), frame.array)


def test_a_refused_buffer_names_no_object_to_release(name: str) -> None:
    get_buffer = python_call("PyObject_GetBuffer", ctypes.c_int, ctypes.c_void_p, ctypes.c_int)

    def refuse(exporter: object, error: type[Exception]) -> None:
        # A `Py_buffer` has 11 fields, of which `obj` is the second.
        view = (ctypes.c_size_t * 11)(1, 1)
        with pytest.raises(error):
            get_buffer(exporter, view, WRITABLE)
        assert view[1] == 0

    with started(send_on_request, name) as peer, Receiver(name) as receiver:
        peer.send(0)
        with receiver.next(LONG) as frame:
            refuse(frame.array.base, BufferError)
            refuse(frame, ValueError)
        refuse(frame, crossfence.InvalidStateError)
