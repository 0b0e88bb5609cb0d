"""A second process for heavy work, so that the caller's interpreter stays free.

The two talk in pickles over the worker's standard input and output. Arrays travel beside the
pickle, so that neither side holds the interpreter's lock while they are copied. Workers wait for
the next call, and end when the caller does.
"""

import atexit
import os
import pickle
import pkgutil
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any
from weakref import WeakValueDictionary

import numpy as np

from napari_graphwire.compute.allocator import reuse_freed_memory
from napari_graphwire.compute.limits import give_way
from napari_graphwire.core.errors import GraphwireError

Caller = Callable[..., Any]
"""`in_process` or `in_worker`."""
_idle: list[subprocess.Popen] = []
_callbacks: WeakValueDictionary[int, "Callback"] = WeakValueDictionary()
_talking = threading.Lock()
_pipes: list[IO[bytes]] = []  # in a worker: from the caller, and to it


class Callback:
    """What the worker can call. `function` runs in the caller, and may raise."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        _callbacks[id(self)] = self

    def __reduce__(self) -> tuple:
        return partial, (_call_back, id(self))


def _call_back(number: int, *arguments: Any) -> Any:
    with _talking:
        _send(_pipes[1], (number, arguments))
        return _value(*_receive(_pipes[0]))


def in_process(name: str, *arguments: Any) -> Any:
    """Call "module:function" of this package."""
    return pkgutil.resolve_name(f"napari_graphwire.{name}")(*arguments)


def in_worker(name: str, *arguments: Any) -> Any:
    """`in_process`, but in a worker. Errors are raised here.

    The function is given by name because importing it would load torch into the caller.
    """
    try:
        worker = _idle.pop()
    except IndexError:
        worker = _started()
    if worker.poll() is not None:
        worker = _started()
    assert worker.stdin and worker.stdout
    try:
        _send(worker.stdin, (Path.cwd(), name, arguments))
        while (message := _receive(worker.stdout))[0] is not None:
            _send(worker.stdin, _outcome(_callbacks[message[0]].function, *message[1]))
    except (EOFError, OSError):
        worker.kill()
        raise GraphwireError(
            f"The worker process stopped (exit code {worker.wait()}), perhaps for lack of memory. "
            "Finished steps are kept. Close other programs, or use fewer particles."
        ) from None
    _idle.append(worker)
    return _value(*message[1])


def _started() -> subprocess.Popen:
    worker = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    atexit.register(worker.kill)
    return worker


def serve() -> None:
    """The worker's loop. Whatever it prints goes to standard error."""
    _pipes[:] = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    reuse_freed_memory()
    give_way(os.getpid())  # The caller has a window to keep moving.
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            _send(_pipes[1], (None, _outcome(_call, *_receive(_pipes[0]))))


def _call(folder: Path, name: str, arguments: tuple) -> Any:
    os.chdir(folder)
    return in_process(name, *arguments)


def _outcome(function: Any, *arguments: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*arguments), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        return None, error


def _value(result: Any, error: Exception | None) -> Any:
    if error is not None:
        raise error
    return result


def _send(pipe: IO[bytes], message: Any) -> None:
    buffers: list[pickle.PickleBuffer] = []
    text = pickle.dumps(message, 5, buffer_callback=buffers.append)
    pickle.dump((text, [buffer.raw().nbytes for buffer in buffers]), pipe)
    pipe.writelines(buffer.raw() for buffer in buffers)
    pipe.flush()


def _receive(pipe: Any) -> Any:
    text, sizes = pickle.load(pipe)
    buffers = [np.empty(size, np.uint8) for size in sizes]
    if any(pipe.readinto(buffer) < len(buffer) for buffer in buffers):
        raise EOFError
    return pickle.loads(text, buffers=buffers)
