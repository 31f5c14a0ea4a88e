"""Turning Ctrl-C and SIGTERM into a request that the run answers when its state can be saved."""

import os
import signal
from pathlib import Path

STOPPING = (signal.SIGINT, signal.SIGTERM)


class Interrupted(Exception):
    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.signal = number


class StopRequest:
    """A second signal is not caught, and ends the run at once."""

    def __init__(self) -> None:
        self._number = 0
        self._file = os.environ.get("SRCID_STOP_FILE")

    def __enter__(self) -> "StopRequest":
        self._handlers = {number: signal.signal(number, self._note) for number in STOPPING}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: object) -> None:
        self._number = number
        signal.signal(number, signal.SIG_DFL)

    @property
    def number(self) -> int:
        """The signal that asked, or 0."""
        if not self._number and self._file and os.path.exists(self._file):
            self._number = int(Path(self._file).read_text() or 0)
        return self._number
