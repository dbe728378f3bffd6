"""Fences and the directory."""

import os
import pwd
from contextlib import suppress
from multiprocessing.connection import Connection

import pytest

import crossfence
from crossfence import Directory, Fence, Receiver, Sender, TextureDesc
from support import LONG, SHORT, SMALL, Peer, eventually, send_on_request, started


def answer(pipe: Connection, name: str) -> None:
    with Fence.open(name, timeout=LONG) as fence:
        for value in range(1, 200, 2):
            assert fence.wait(value, LONG) == value
            fence.signal(value + 1)


def test_two_processes_take_turns_on_a_fence(name: str) -> None:
    with Peer(answer, name), Fence.create(name) as fence:
        with pytest.raises(crossfence.TimeoutError):
            fence.wait(1, SHORT)
        for value in range(1, 200, 2):
            fence.signal(value)
            assert fence.wait(value + 1, LONG) == value + 1
        with pytest.raises(crossfence.InvalidArgumentError):
            fence.signal(199)
        assert (fence.name, fence.value) == (name, 200)


def hold_fence(pipe: Connection, name: str) -> None:
    with Fence.create(name):
        pipe.send("ready")
        pipe.recv()


def test_a_read_only_fence_cannot_signal_and_learns_of_a_death(name: str) -> None:
    with started(hold_fence, name) as peer, Fence.open(name, read_only=True) as fence:
        with pytest.raises(crossfence.AccessDeniedError):
            fence.signal(1)
        peer.kill()
        with pytest.raises(crossfence.AbandonedError):
            fence.wait(1)


def test_the_directory_lists_and_inspects(name: str) -> None:
    machine_wide = f"Global\\{name}"
    with started(send_on_request, name) as peer, Receiver(name), Fence.create(machine_wide):
        peer.send(0)
        peer.receive()
        user = pwd.getpwuid(os.geteuid()).pw_name
        stream = crossfence.Entry(name=name, owner=user, kind="stream", desc=SMALL, adapter="CPU")
        assert stream in Directory().list()
        assert [(it.name, it.kind, it.desc) for it in Directory("global").list()] == [
            (machine_wide, "fence", None)
        ]
        found = Directory.inspect(name)
        assert (found.kind, found.desc, found.access) == ("stream", SMALL, "read-write")
        assert found.stream == crossfence.StreamStatus(
            mode="latest", receivers=1, frames=1, frame_rate=0
        )


def test_a_watch_sees_a_stream_come_change_and_go(name: str) -> None:
    changes = ((it.kind, it.entry.desc) for it in Directory().watch(LONG) if it.entry.name == name)
    with Sender(name, SMALL) as sender:
        assert next(changes) == ("added", SMALL)
        sender.desc = TextureDesc(1, 2)
        assert next(changes) == ("changed", TextureDesc(1, 2))
    assert next(changes) == ("removed", TextureDesc(1, 2))
    with pytest.raises(crossfence.TimeoutError):
        list(Directory().watch(SHORT))


def test_a_watch_goes_on_after_a_timeout(name: str) -> None:
    watch = Directory("global").watch(0)
    seen = []

    def look() -> bool:
        with suppress(crossfence.TimeoutError):
            seen.append(next(watch).entry.name)
        return bool(seen)

    assert not look()
    with Fence.create(f"Global\\{name}") as fence:
        eventually(look)
        assert seen == [fence.name]
