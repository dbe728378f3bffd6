"""Frames and fences to and from the `crossfence` command."""

import re

import pytest

import crossfence
from crossfence import Fence, Receiver, Sender, TextureDesc
from support import LONG, command, noise

# At 37x21, an odd size whose rows are padded.
PLANES: dict[str, tuple[str, list[tuple[int, ...]]]] = {
    "r8": ("u1", [(21, 37)]),
    "rg8": ("u1", [(21, 37, 2)]),
    "rgba8": ("u1", [(21, 37, 4)]),
    "rgba8-srgb": ("u1", [(21, 37, 4)]),
    "bgra8": ("u1", [(21, 37, 4)]),
    "bgra8-srgb": ("u1", [(21, 37, 4)]),
    "rgb10a2": ("u4", [(21, 37)]),
    "rgba16f": ("f2", [(21, 37, 4)]),
    "rgba32f": ("f4", [(21, 37, 4)]),
    "nv12": ("u1", [(21, 37), (11, 19, 2)]),
    "p010": ("u2", [(21, 37), (11, 19, 2)]),
}


def test_these_are_all_the_formats() -> None:
    with pytest.raises(crossfence.InvalidArgumentError, match=re.escape(", ".join(PLANES)) + "$"):
        TextureDesc(1, 1, "none")


@pytest.mark.parametrize(
    ("format", "api"), [(format, "cpu") for format in PLANES] + [("rgba8", "vulkan")]
)
def test_frames_go_to_the_command(name: str, format: str, api: str) -> None:
    dtype, shapes = PLANES[format]
    frames = [[noise(shape, dtype, seed) for shape in shapes] for seed in range(3)]
    sender = Sender(name, TextureDesc(37, 21, format), mode="lossless")
    with sender, command("recv", name, "--raw", f"--api={api}") as recv:
        sender.wait_for_receivers(1, LONG)
        for planes in frames:
            sender.send(*planes)
        sender.close()
        packed = b"".join(plane.tobytes() for planes in frames for plane in planes)
        assert recv.communicate(timeout=LONG)[0] == packed


@pytest.mark.parametrize(
    ("format", "api", "route"),
    [(format, "cpu", "mapped") for format in PLANES] + [("rgba8", "vulkan", "copied")],
)
def test_frames_come_from_the_command(name: str, format: str, api: str, route: str) -> None:
    dtype, shapes = PLANES[format]
    frames = [[noise(shape, dtype, seed) for shape in shapes] for seed in range(3)]
    options = ["--raw=37x21", f"--format={format}", f"--api={api}", "--lossless"]
    with command("send", name, *options) as send, Receiver(name, timeout=LONG) as receiver:
        packed = b"".join(plane.tobytes() for planes in frames for plane in planes)
        assert send.stdin is not None
        send.stdin.write(packed)
        send.stdin.close()
        for planes, frame in zip(frames, receiver, strict=True):
            assert (frame.desc, receiver.memory_route) == (TextureDesc(37, 21, format), route)
            for sent, found in zip(planes, frame.planes, strict=True):
                assert (found.dtype, found.shape) == (sent.dtype, sent.shape)
                assert found.tobytes() == sent.tobytes()


def test_the_command_signals_and_waits_for_a_fence(name: str) -> None:
    with Fence.create(name) as fence:
        with command("fence", "signal", name, "7"):
            assert fence.wait(5, LONG) == 7
        with command("fence", "wait", name, str(2**64 - 1)):
            fence.signal(2**64 - 1)
