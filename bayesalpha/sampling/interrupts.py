"""Ctrl-C, at a moment when the draws are in order."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Interrupted(BaseException):
    """Unlike KeyboardInterrupt, PyMC does not catch it and go on with the next chain."""


class Interrupts:
    """While it is open Ctrl-C raises `Interrupted`, and waits for the end of anything `held`."""

    def __enter__(self) -> "Interrupts":
        self._process = os.getpid()
        self._is_held = False
        self._is_waiting = False
        in_main = threading.current_thread() is threading.main_thread()
        self._is_ours = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._is_ours:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, *_: Any) -> None:
        if os.getpid() != self._process:  # A forked worker, which the parent will stop.
            return
        self._is_waiting = True
        if not self._is_held:
            raise Interrupted

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Put Ctrl-C off until the end."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False
        if self._is_waiting:  # Also if compiled code has swallowed the first exception.
            raise Interrupted

    @property
    def happened(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self._is_waiting
