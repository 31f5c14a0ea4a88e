"""Choosing among the routes."""

from collections.abc import Sequence
from functools import cached_property

from ..choices import ROUTES
from ..errors import require_choice
from ..responses.marched import Marched, Response
from ..taping import TapedArray
from ..unknowns.functions import SourceFunction
from .block import Marcher, record_march
from .hand import HandWritten
from .replayed import Replayed
from .stepwise import Stepwise


class Route:
    """One way from the sources to the channels of a march. What it needs is built when it is first used."""

    def __init__(self, name: str, marched: Marched) -> None:
        require_choice(name, ROUTES, "gradient route")
        self.name, self.marched, self.spaces = name, marched, marched.spaces

    @cached_property
    def _marcher(self) -> Marcher:
        if self.name == "hand":
            return HandWritten(self.spaces[0].model, self.spaces, self.marched.channels)
        return self.marched

    def record(self, sources: Sequence[SourceFunction]) -> TapedArray:
        """The channels at every level, recorded on the working tape."""
        if self.name == "stepwise":
            return Stepwise(self.marched.march.equation, self.spaces, self.marched.channels).record(sources)
        return record_march(self._marcher, self.spaces, sources)

    @cached_property
    def response(self) -> Response:
        return Replayed(self.record, self.spaces) if self.name == "stepwise" else self._marcher
