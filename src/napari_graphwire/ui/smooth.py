"""Keeps imports, busy threads and garbage collection from stalling the UI thread."""

import ctypes
import gc
import os
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

_SWITCH_SECONDS = 0.0002
_NEVER = 1_000_000


def yield_to_ui() -> ExitStack:
    """Tune the interpreter for a busy spell. Closing the result restores it.

    Each Qt call from Python gives up the lock and, by default, waits 5 ms to get it back from a
    busy thread; a repaint makes hundreds. A full garbage collection stops every thread for
    tenths of a second, so it is put off.
    """
    restore, thresholds = ExitStack(), gc.get_threshold()
    if thresholds[2] != _NEVER:
        restore.callback(gc.set_threshold, *thresholds)
        restore.callback(sys.setswitchinterval, sys.getswitchinterval())
        gc.set_threshold(*thresholds[:2], _NEVER)
        sys.setswitchinterval(_SWITCH_SECONDS)
    return restore


def preload_torch() -> None:
    """Load torch's large library as `import torch` would, but without the lock. Linux only.

    If this fails, the import does the same work later.
    """
    spec = None if sys.platform != "linux" or "torch" in sys.modules else find_spec("torch")
    if spec is None or spec.origin is None:
        return
    dlopen, folder = ctypes.CDLL(None).dlopen, Path(spec.origin).with_name("lib")
    dlopen.restype = ctypes.c_void_p
    if dlopen(os.fsencode(folder / "libtorch_global_deps.so"), os.RTLD_NOW | os.RTLD_GLOBAL):
        dlopen(os.fsencode(folder / "libtorch_cpu.so"), os.RTLD_NOW)
