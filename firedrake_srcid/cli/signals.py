"""Turns Ctrl-C and SIGTERM into a request to stop, which the run answers when its state can be saved."""

import os
import signal
from pathlib import Path

STOPPING = (signal.SIGINT, signal.SIGTERM)


class Interrupted(Exception):
    """Raised when a run has stopped at a signal, whose number is `signal`."""

    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.signal = number


class StopRequest:
    """A context in which the first SIGINT or SIGTERM is only recorded. A repeated signal ends the run at once."""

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
        """The number of the signal that asked the run to stop, or 0 if none did."""
        if not self._number and self._file and os.path.exists(self._file):
            self._number = int(Path(self._file).read_text() or 0)
        return self._number
