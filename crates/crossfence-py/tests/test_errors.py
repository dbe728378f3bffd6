"""Bad input, and the exceptions."""

import pickle
import re
import weakref
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy
import pytest

import crossfence
from crossfence import BufferDesc, Directory, Fence, Grant, Receiver, Sender, TextureDesc
from support import SHORT, SMALL, small


def test_each_kind_of_error_has_an_exception_that_is_also_a_built_in_one() -> None:
    source = (Path(__file__).parents[2] / "crossfence/src/types/error.rs").read_text()
    kinds = re.findall(r"^    (\w+),$", source.split("pub enum ErrorKind")[1].split("\n}")[0], re.M)
    assert "Timeout" in kinds
    for kind in kinds:
        exception = getattr(crossfence, f"{kind}Error")
        assert [base.__module__ for base in exception.__bases__] == ["crossfence", "builtins"]
        assert type(pickle.loads(pickle.dumps(exception("why")))) is exception


BAD_ARGUMENTS: dict[str, Callable[[Sender], object]] = {
    "backslash": lambda _: Sender("a\\b", SMALL),
    "0x1": lambda _: Sender("a", TextureDesc(0, 1)),
    "the width": lambda _: Sender("a", TextureDesc(-1, 1)),
    "the size": lambda _: Sender("a", BufferDesc(2**64)),
    "not a mode": lambda _: Sender("a", SMALL, mode="fast"),
    "no-such-user": lambda _: Sender("a", SMALL, allow=[Grant(user="no-such-user")]),
    "no-such-group": lambda _: Fence.create("a", allow=[Grant(group="no-such-group")]),
    "one of user": lambda _: Grant(),
    "not a namespace": lambda _: Directory("far").list(),
    "13": lambda sender: Receiver(sender.name, max_frames=14),
    "not -1": lambda sender: sender.acquire(-1),
    "not nan": lambda sender: sender.flush(float("nan")),
    "textures and buffers": lambda sender: setattr(sender, "desc", BufferDesc(1)),
    r"given uint8 \(5, 4\)": lambda sender: sender.send(small(0)[0]),
    "given float64": lambda sender: sender.send(numpy.zeros((3, 5, 4))),
    "given nothing": lambda sender: sender.send(),
    "4097 bytes": lambda sender: sender.send(small(0), metadata=bytes(4097)),
    "the timestamp": lambda sender: sender.send(small(0), timestamp_ns=-1),
    "not a colour space": lambda sender: sender.send(small(0), color_space="red"),
    "not an alpha mode": lambda sender: sender.send(small(0), alpha_mode="none"),
}


@pytest.mark.parametrize("cause", BAD_ARGUMENTS)
def test_a_bad_argument_is_named_and_costs_nothing(name: str, cause: str) -> None:
    with Sender(name, SMALL) as sender:
        with pytest.raises(ValueError, match=cause) as raised:
            BAD_ARGUMENTS[cause](sender)
        assert raised.type is crossfence.InvalidArgumentError
        assert sender.send(small(0)) == 1


@pytest.mark.parametrize(
    ("format", "shape", "given"),
    [("r8", (2, 2), "bool"), ("rgb10a2", (2, 2), "uint8"), ("rgba32f", (2, 2, 4), "uint8")],
)
def test_values_of_another_range_are_refused(
    name: str, format: str, shape: tuple[int, ...], given: str
) -> None:
    with (
        Sender(name, TextureDesc(2, 2, format)) as sender,
        pytest.raises(crossfence.InvalidArgumentError, match=f"given {given}"),
    ):
        sender.send(numpy.ones(shape, given))


def test_setting_what_does_not_exist_is_an_error(name: str) -> None:
    with (
        Sender(name, SMALL) as sender,
        Receiver(name) as receiver,
        Fence.create(name + "!") as fence,
        sender.acquire() as frame,
    ):
        for value, attribute in [
            (frame, "timestamp"),
            (sender, "mode"),
            (receiver, "max_frames"),
            (fence, "timeout"),
        ]:
            with pytest.raises(AttributeError, match=attribute):
                setattr(value, attribute, 1)
            assert weakref.ref(value)() is value


def test_only_a_grant_lets_others_in(name: str) -> None:
    nobody: Any = SimpleNamespace(user=None, group=None, read_only=False)
    for allow in ([nobody], ["ada"]):
        with pytest.raises(TypeError, match="expected a Grant"):
            Sender(name, SMALL, allow=allow)


@pytest.mark.parametrize("kind", [float, numpy.float16, numpy.float32, Decimal])
def test_a_timeout_of_any_number_type_is_kept_exactly(
    name: str, kind: Any, monkeypatch: pytest.MonkeyPatch
) -> None:
    # The clock of a machine that has been up for a year. It moves only when it is read.
    readings = iter([2**25 + step / 256 for step in range(6)])
    monkeypatch.setattr("crossfence._base.time", SimpleNamespace(monotonic=readings.__next__))
    with Fence.create(name) as fence, pytest.raises(crossfence.TimeoutError):
        fence.wait(1, kind(4 / 256))
    assert list(readings) == [2**25 + 5 / 256]


@pytest.mark.parametrize("timeout", [1e300, float("inf"), 2**80])
def test_a_huge_timeout_is_no_error(name: str, timeout: float) -> None:
    with Sender(name, SMALL) as sender, Receiver(name, timeout=timeout) as receiver:
        sender.send(small(0), timeout=timeout)
        assert receiver.next(timeout).number == 1


def test_a_name_is_missing_taken_or_another_kind_of_object(name: str) -> None:
    for call in (lambda: Receiver(name, timeout=SHORT), lambda: Fence.open(name)):
        with pytest.raises(FileNotFoundError, match=name):
            call()
    with Fence.create(name):
        with pytest.raises(FileExistsError, match=name):
            Sender(name, SMALL)
        with pytest.raises(crossfence.InvalidHandleError, match="not a stream"):
            Receiver(name)


def test_a_closed_object_says_so_and_closes_again(name: str) -> None:
    with (
        Sender(name, SMALL) as sender,
        Receiver(name) as receiver,
        Fence.create(name + "!") as fence,
    ):
        frame = sender.acquire()
    for call in (sender.acquire, frame.publish, receiver.next, lambda: fence.value):
        with pytest.raises(crossfence.InvalidStateError, match="is closed"):
            call()
    for closed in (sender, receiver, fence):
        closed.close()
