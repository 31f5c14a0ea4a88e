"""The units of a result's figures. A problem that states none gets bare numbers."""

from ..readers.tables.units import SYMBOLS
from ..storage.folder import Summary


class Units:
    def __init__(self, summary: Summary) -> None:
        stated = summary.get("units")
        self.stated, self._symbols = bool(stated), {}
        if stated:
            self._symbols = {"heat": "J", "power": "W", "time": "s", "residual": "K", "x": "m", "y": "m"}
            self._symbols |= {"flux": "W/m²", "power density": "W/m³"}
            self._symbols["temperature"] = SYMBOLS[stated["temperature"]]

    def after(self, quantity: str) -> str:
        """What follows a number."""
        return f" {self._symbols[quantity]}" if self.stated else ""

    def axis(self, quantity: str) -> str:
        return f"{quantity} ({self._symbols[quantity]})" if self.stated else quantity
