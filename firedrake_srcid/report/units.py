"""Chooses the units that label a result's figures. A problem that states no units gets bare numbers."""

from ..io.readers.tables.units import SYMBOLS
from ..io.storage.folder import Summary

# Each entry is (symbol, seconds, count). Time axes use the first unit of which the span exceeds the count, or seconds.
LONG_UNITS = (("d", 86400.0, 4), ("h", 3600.0, 5))
PREFIXES = (("G", 1e9), ("M", 1e6), ("k", 1e3))


class Units:
    """The symbol of each quantity's unit, and `time_unit`, the seconds in the unit of the time axes."""

    def __init__(self, summary: Summary) -> None:
        stated = summary.get("units")
        self.stated = bool(stated)
        self._symbols = {}
        if stated:
            self._symbols = {"heat": "J", "power": "W", "residual": "K"}
            self._symbols |= dict.fromkeys(("x", "y", "z", "distance"), "m")
            self._symbols |= {"flux": "W/m²", "power density": "W/m³"}
            self._symbols["temperature"] = SYMBOLS[stated["temperature"]]
        span = summary["problem"]["end"] - summary["problem"]["start"]
        suitable = [(symbol, seconds) for symbol, seconds, count in LONG_UNITS if stated and span > count * seconds]
        self._symbols["time"], self.time_unit = suitable[0] if suitable else ("s", 1.0)

    def when(self, time: float) -> str:
        """A time as the problem file counts it, and in a long record also as the axes do."""
        on_axes = f" ({time / self.time_unit:.4g}{self.after('time')})" if self.time_unit > 1 else ""
        return f"t = {time:.10g} s{on_axes}" if on_axes else f"t = {time:.6g}{self.after('time')}"

    def duration(self, seconds: float) -> str:
        """A length of time as the problem file counts it, and in a long record also as the axes do."""
        on_axes = f"{seconds / self.time_unit:.3g}{self.after('time')}"
        return f"{seconds:.6g} s ({on_axes})" if self.time_unit > 1 else f"{seconds:.4g}{self.after('time')}"

    def after(self, quantity: str) -> str:
        """The unit as it follows a number, with its space; empty if no units are stated."""
        return f" {self._symbols[quantity]}" if self.stated else ""

    def axis(self, quantity: str, prefix: str = "") -> str:
        return f"{quantity} ({prefix}{self._symbols[quantity]})" if self.stated else quantity

    def prefix(self, size: float) -> tuple[str, float]:
        """The prefix of a unit that keeps numbers of this size short, and the multiple for which it stands."""
        return next((pair for pair in PREFIXES if self.stated and size >= pair[1]), ("", 1.0))
