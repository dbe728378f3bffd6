"""Threads, Ctrl-C and multiprocessing."""

import gc
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy
import pytest

import crossfence
from crossfence import Directory, Fence, Receiver, Sender
from support import (
    LONG,
    SHORT,
    SMALL,
    Peer,
    eventually,
    receive_on_request,
    send_on_request,
    small,
    started,
)


def is_waiting(thread: int | None) -> bool:
    """Whether `thread` is in the package's loop around a wait."""
    frame: Any = sys._current_frames().get(thread or 0)
    while frame is not None and frame.f_code.co_name != "_retry":
        frame = frame.f_back
    return frame is not None


@contextmanager
def endless_waits(name: str) -> Iterator[dict[str, Callable[[], object]]]:
    with (
        Sender(name, SMALL, mode="lossless") as full,
        Receiver(name),
        Sender(f"{name} idle", SMALL),
        Receiver(f"{name} idle") as receiver,
        Fence.create(f"{name} fence") as fence,
    ):
        for seed in range(3):
            full.send(small(seed))
        yield {
            "next": receiver.next,
            "acquire": full.acquire,
            "flush": full.flush,
            "receivers": lambda: full.wait_for_receivers(2),
            "attach": lambda: Receiver(f"{name} absent", timeout=None),
            "fence": lambda: fence.wait(1),
            "watch": lambda: list(Directory("global").watch()),
        }


@pytest.mark.parametrize(
    "wait", ["next", "acquire", "flush", "receivers", "attach", "fence", "watch"]
)
def test_ctrl_c_ends_a_wait(name: str, wait: str) -> None:
    main = threading.get_ident()

    def interrupt() -> None:
        eventually(lambda: is_waiting(main))
        signal.pthread_kill(main, signal.SIGINT)

    # A shell starts a background job with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with endless_waits(name) as waits, ThreadPoolExecutor() as pool:
        pool.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            waits[wait]()


def test_a_native_wait_releases_the_gil(name: str) -> None:
    """One long native call each, which only this thread can end, and only with the GIL."""
    with (
        Sender(name, SMALL) as sender,
        Receiver(name) as receiver,
        Fence.create(f"{name}!") as fence,
    ):
        interval = sys.getswitchinterval()
        # So a new thread keeps the GIL until it gives it up itself, in the wait.
        sys.setswitchinterval(10 * LONG)
        try:
            with ThreadPoolExecutor() as pool:
                reached = pool.submit(fence._native.wait, 1, LONG)
                received = pool.submit(receiver._native.next, LONG)
                fence.signal(1)
                sender.send(small(0))
                assert (reached.result(), received.result()[2][0]) == (1, 1)
        finally:
            sys.setswitchinterval(interval)


def test_closing_ends_the_waits_of_other_threads(name: str) -> None:
    errors = []

    def expect_closing(wait: Callable[[], object]) -> None:
        with pytest.raises(crossfence.InvalidStateError) as raised:
            wait()
        errors.append(str(raised.value))

    with (
        Sender(name, SMALL) as sender,
        Receiver(name) as receiver,
        Fence.create(f"{name}!") as fence,
    ):
        waits = [receiver.next, lambda: fence.wait(1), lambda: sender.wait_for_receivers(2)]
        threads = [threading.Thread(target=expect_closing, args=[wait]) for wait in waits]
        for thread in threads:
            thread.start()
        eventually(lambda: all(is_waiting(thread.ident) for thread in threads))
    for thread in threads:
        thread.join()
    assert sorted(errors) == [f"the {what} is closed" for what in ("fence", "receiver", "sender")]


def send_from_threads(pipe: Connection, name: str) -> None:
    with Sender(name, SMALL, mode="lossless") as sender, ThreadPoolExecutor(4) as pool:
        sender.wait_for_receivers(1, LONG)
        list(pool.map(lambda seed: sender.send(small(seed), timestamp_ns=seed), range(200)))


def test_threads_share_a_sender_and_a_receiver(name: str) -> None:
    def drain(_: int) -> list[int]:
        seeds = []
        for frame in receiver:
            with frame:
                assert numpy.array_equal(frame.array, small(frame.timestamp_ns))
            seeds.append(frame.timestamp_ns)
        return seeds

    with (
        Peer(send_from_threads, name),
        Receiver(name, timeout=LONG) as receiver,
        ThreadPoolExecutor(3) as pool,
    ):
        assert sorted(seed for seeds in pool.map(drain, range(3)) for seed in seeds) == [
            *range(200)
        ]


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_a_child_of_any_kind_opens_its_parents_stream(name: str, method: str) -> None:
    with Sender(name, SMALL) as sender, Peer(receive_on_request, name, method=method) as peer:
        assert peer.receive() == "ready"
        sender.send(small(1))
        peer.send("next")
        assert numpy.array_equal(peer.receive()[0], small(1))
        peer.send(None)


def misuse_inherited(pipe: Connection, inherited: list[Any]) -> None:
    sender, receiver, frame = inherited
    for call in (sender.acquire, receiver.next):
        with pytest.raises(crossfence.InvalidStateError, match="parent process"):
            call()
    sender.close()
    receiver.close()
    frame.release()
    del sender._native, receiver._native
    gc.collect()


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_child_can_neither_use_nor_end_what_it_inherits(name: str) -> None:
    with Sender(name, SMALL) as sender, Receiver(name) as receiver:
        sender.send(small(0))
        frame = receiver.next(LONG)
        with Peer(misuse_inherited, [sender, receiver, frame], method="fork"):
            pass
        for seed in range(1, 10):
            sender.send(small(seed))
            assert numpy.array_equal(receiver.next(LONG).array, small(seed))
        assert numpy.array_equal(frame.array, small(0))
        with pytest.raises(crossfence.TimeoutError):
            receiver.next(SHORT)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_child_signals_the_fence_that_it_inherits(name: str) -> None:
    with Fence.create(name) as fence, Peer(lambda _: fence.signal(3), method="fork"):
        assert fence.wait(1, LONG) == 3


LEAVES_ALL_OPEN = """
import sys, threading, time, numpy, crossfence

sender = crossfence.Sender(sys.argv[1], crossfence.BufferDesc(4), mode="lossless")
receiver = crossfence.Receiver(sys.argv[1])
fence = crossfence.Fence.create(sys.argv[1] + "!")
sender.send(b"abcd")
kept = numpy.from_dlpack(receiver.next()), memoryview(sender.acquire())
for wait, *arguments in [(receiver.next,), (fence.wait, 1)]:
    threading.Thread(target=wait, args=arguments, daemon=True).start()

# One more thread, which stays in the Python code that the buffer protocol calls.
frame, is_inside = sender.acquire(), threading.Event()


def stay(frame):
    is_inside.set()
    while True:
        time.sleep(0.001)


crossfence.SendFrame.array = property(stay)
threading.Thread(target=memoryview, args=[frame], daemon=True).start()
is_inside.wait()


class Last:
    # So that the waits return while the interpreter ends.
    def __del__(self, sleep=time.sleep):
        sleep(0.1)


# The threads keep this module alive, but not that one.
sys.last = Last()
print(kept[0].tobytes().decode())
"""


def test_a_program_ends_cleanly_with_waits_and_arrays_left(name: str) -> None:
    line = [sys.executable, "-c", LEAVES_ALL_OPEN, name]
    ended = subprocess.run(line, capture_output=True, timeout=LONG)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"abcd\n", b"")


def test_objects_refuse_to_be_pickled(name: str) -> None:
    with started(send_on_request, name) as peer, Receiver(name) as receiver:
        peer.send(0)
        for value in (receiver, receiver.next(LONG)):
            with pytest.raises(TypeError, match="stays in its process"):
                pickle.dumps(value)
