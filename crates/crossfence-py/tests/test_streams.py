"""Frames between processes."""

import importlib.metadata
import sys
from multiprocessing.connection import Connection
from pathlib import Path

import numpy
import pytest

import crossfence
from crossfence import BufferDesc, Receiver, Sender, TextureDesc
from support import (
    LONG,
    SHORT,
    SMALL,
    Peer,
    noise,
    receive_on_request,
    send_on_request,
    small,
    started,
)


def test_the_package_is_the_installed_wheel() -> None:
    assert Path(crossfence.__file__).is_relative_to(sys.prefix)
    assert Path(crossfence._native.__file__).name == "_native.abi3.so"
    files = {file.name: file for file in importlib.metadata.files("crossfence") or []}
    assert "Apache License" in files["LICENSE-APACHE"].read_text()
    assert "Permission is hereby granted" in files["LICENSE-MIT"].read_text()


def send_many(pipe: Connection, name: str) -> None:
    with Sender(name, SMALL, mode="lossless") as sender:
        sender.wait_for_receivers(1, LONG)
        for seed in range(200):
            with sender.acquire() as frame:
                frame.array[...] = small(seed)


def test_iteration_gives_every_lossless_frame_and_ends_with_the_stream(name: str) -> None:
    with Peer(send_many, name), Receiver(name, timeout=LONG) as receiver:
        assert (receiver.name, receiver.mode, receiver.desc) == (name, "lossless", SMALL)
        assert (receiver.memory_route, list(receiver.memory_rejected)) == ("mapped", ["native"])
        found = [(frame.number, frame.missed, frame.array.tobytes()) for frame in receiver]
        assert found == [(seed + 1, 0, small(seed).tobytes()) for seed in range(200)]
        with pytest.raises(crossfence.EndedError):
            receiver.next()


def test_a_slow_receiver_gets_the_latest_frame_and_the_count_missed(name: str) -> None:
    with started(send_on_request, name) as peer, Receiver(name) as receiver:
        with pytest.raises(crossfence.TimeoutError):
            receiver.next(0)
        before = crossfence.now_ns()
        for seed in range(5):
            peer.send(seed)
            assert peer.receive() == seed + 1
        frame = receiver.next(LONG)
        assert (frame.number, frame.missed) == (5, 4)
        assert numpy.array_equal(frame.array, small(4))
        assert before <= frame.timestamp_ns <= crossfence.now_ns()


def test_a_lossless_sender_waits_and_a_frame_without_room_can_be_published_later(name: str) -> None:
    with Sender(name, SMALL, mode="lossless") as sender, started(receive_on_request, name) as peer:
        assert sender.receivers == 1
        late = sender.acquire(SHORT)
        late.array[...] = small(3)
        for seed in range(3):
            sender.send(small(seed))
        for call in (lambda: sender.acquire(SHORT), lambda: sender.flush(SHORT), late.publish):
            with pytest.raises(crossfence.TimeoutError):
                call()
        for seed in range(4):
            peer.send("next")
            assert numpy.array_equal(peer.receive()[0], small(seed))
            if seed == 0:
                assert late.publish() == 4
        sender.flush(LONG)


COLOR_SPACES = ["unspecified", "srgb", "linear-srgb", "display-p3"]
COLOR_SPACES += ["bt601", "bt709", "bt2020-pq", "bt2020-hlg"]
ALPHA_MODES = ["straight", "premultiplied", "opaque"]
LABELS = [
    (2**64 - 1 - index, noise([4096 >> index]).tobytes(), color_space, ALPHA_MODES[index % 3])
    for index, color_space in enumerate(COLOR_SPACES)
]


def send_labelled_buffers(pipe: Connection, name: str) -> None:
    with Sender(name, BufferDesc(1), mode="lossless") as sender:
        sender.wait_for_receivers(1, LONG)
        for index, (timestamp, metadata, color_space, alpha_mode) in enumerate(LABELS):
            sender.desc = BufferDesc(7**index)
            sender.send(
                noise([7**index]).tobytes(),
                timestamp_ns=timestamp,
                metadata=metadata,
                color_space=color_space,
                alpha_mode=alpha_mode,
            )


def test_buffers_change_size_and_carry_their_labels(name: str) -> None:
    with Peer(send_labelled_buffers, name), Receiver(name, timeout=LONG) as receiver:
        for (index, labels), frame in zip(enumerate(LABELS), receiver, strict=True):
            assert frame.desc == receiver.desc == BufferDesc(7**index)
            assert bytes(frame) == noise([7**index]).tobytes()
            assert labels == (
                frame.timestamp_ns,
                frame.metadata,
                frame.color_space,
                frame.alpha_mode,
            )


def test_a_frame_from_before_a_change_of_size_is_refused(name: str) -> None:
    with Sender(name, SMALL) as sender, started(receive_on_request, name) as peer:
        stale = sender.acquire()
        sender.desc = TextureDesc(2, 7, "gray")
        assert sender.desc == TextureDesc(2, 7, "r8")
        with pytest.raises(crossfence.InvalidStateError, match="has changed"):
            stale.publish()
        assert sender.send(noise((7, 2))) == 1
        peer.send("next")
        assert numpy.array_equal(peer.receive()[0], noise((7, 2)))


@pytest.mark.parametrize("given", ["f2", ">f4"])
def test_floats_of_another_width_or_order_keep_their_values(name: str, given: str) -> None:
    pixels = (small(0) / 256).astype(given)
    with (
        Sender(name, TextureDesc(5, 3, "rgba32f")) as sender,
        started(receive_on_request, name) as peer,
    ):
        sender.send(pixels)
        peer.send("next")
        assert numpy.array_equal(peer.receive()[0], pixels)


def test_a_block_that_raises_or_discards_publishes_nothing(name: str) -> None:
    with Sender(name, SMALL) as sender:
        with pytest.raises(KeyError), sender.acquire():
            raise KeyError
        with sender.acquire() as frame:
            frame.discard()
        with sender.acquire() as frame:
            assert frame.publish() == 1
        assert sender.send(small(0)) == 2


def test_a_dead_sender_is_an_error_and_its_frame_stays(name: str) -> None:
    with started(send_on_request, name) as peer, Receiver(name) as receiver:
        peer.send(1)
        frame = receiver.next(LONG)
        peer.kill()
        with pytest.raises(crossfence.AbandonedError):
            list(receiver)
        assert numpy.array_equal(frame.array, small(1))


def test_a_receiver_follows_a_restarted_sender(name: str) -> None:
    with started(send_on_request, name) as first, Receiver(name, follow=True) as receiver:
        first.kill()
        with pytest.raises(crossfence.TimeoutError):
            receiver.next(SHORT)
        with started(send_on_request, name) as second:
            second.send(2)
            assert numpy.array_equal(receiver.next(LONG).array, small(2))
            second.receive()


def test_a_dead_receiver_frees_a_lossless_sender(name: str) -> None:
    with Sender(name, SMALL, mode="lossless") as sender, started(receive_on_request, name) as peer:
        for seed in range(3):
            sender.send(small(seed))
        peer.kill()
        assert sender.send(small(3), timeout=LONG) == 4
