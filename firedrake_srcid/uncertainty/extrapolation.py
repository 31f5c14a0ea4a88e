"""Warns of a measurement that goes well beyond the conditions of its calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.calibration import Calibration
from ..inverse.answer import Answer
from ..io.readers.tables.units import SYMBOLS, converted
from ..observations.observation import Trace

# What a model lacks, such as radiation or a slow loss, grows with the temperature and the time. Up to this multiple of
# the calibration's range, duration or power, it should stay near the size that the calibration measured.
WELL_BEYOND = 1.5


def range_of(traces: Sequence[Trace]) -> list[float]:
    """The least and the greatest reading."""
    readings = np.concatenate([trace.readings for trace in traces])
    return [float(np.nanmin(readings)), float(np.nanmax(readings))]


def extrapolation_warnings(answer: Answer, traces: Sequence[Trace], calibration: Calibration) -> Iterator[str]:
    """One warning that names all the ways in which this measurement goes beyond, if there are any."""
    model = answer.problem.experiments[0].setup.model
    beyond = []
    degrees, seconds, watts = (f" {SYMBOLS[model.units]}", " s", " W") if model.units else ("", "", "")
    covered = np.array(calibration.temperatures)
    if model.units and calibration.unit:
        covered = converted(covered, calibration.unit, model.units)
    low, high = range_of(traces)
    # A steady run's readings have no range in time, so the margin is then that between its sensors, if any.
    margin = (WELL_BEYOND - 1) * (covered[1] - covered[0])
    if margin and max(covered[0] - low, high - covered[1]) > margin:
        beyond.append(
            f"its readings span {low:.4g} to {high:.4g}{degrees}, against {covered[0]:.4g} to {covered[1]:.4g}"
        )
    if calibration.duration and not model.time.is_steady and model.time.span > WELL_BEYOND * calibration.duration:
        beyond.append(f"it lasts {model.time.span:.4g}{seconds}, against {calibration.duration:.4g}")
    powers = answer.problem.controls.split_power(answer.problem.power(answer.values)) if answer.estimate else []
    # The mean power at which the heat is given off is used, since the peak of a found source can be noise.
    level = max((own @ own / np.abs(own).sum() for own in powers if own.any()), default=0.0)
    if calibration.power and level > WELL_BEYOND * calibration.power:
        beyond.append(f"its mean power while heating is {level:.5g}{watts}, against a peak of {calibration.power:.5g}")
    if beyond:
        yield (
            f"This measurement goes well beyond the calibration: {'; '.join(beyond)}. The model's error may be larger "
            "here than the bands allow for. Calibrate on a run like this one."
        )
