"""What a calibration says of itself besides its constants. It is the table [calibration] of parameters.toml."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """The conditions that a calibration covered, and the error of the model that it showed.

    The two model errors are standard deviations, as shares of a source's size. They are None if no known source could
    be found again. `uncertainty/model_error.py` defines them.
    """

    runs: int
    temperatures: list[float]  # the least and the greatest reading
    unit: str | None = None  # of those, if the problem stated one
    duration: float | None = None  # of the longest run; None if the runs were steady
    power: float | None = None  # the greatest of any source; None if a script stated the sources
    residual_share: float | None = None  # over all runs
    total_model_error: float | None = None
    step_model_error: float | None = None
