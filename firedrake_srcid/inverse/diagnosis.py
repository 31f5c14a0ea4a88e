"""Warnings, in plain sentences, about a solution that should not be taken at face value."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from ..observations.observation import Observation, Trace
from ..timegrid import TimeGrid, merge_repeats
from .resolution import Resolution, last_steps

FAR = 2.0  # times the noise
NEGLIGIBLE = 2e-3  # of the readings' range: the mesh alone leaves as much in exact data
PATTERNED = 0.5  # correlation of neighbouring residuals


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def fit_warnings(traces: Sequence[Trace], observation: Observation, sensors: bool) -> Iterator[str]:
    traces = [trace for trace in traces if len(trace.residual)]
    residuals = [trace.residual for trace in traces]
    size, count = rms(np.concatenate(residuals)), sum(map(len, residuals))
    if size <= NEGLIGIBLE * _swing(traces) and not observation.noise_given:
        return
    noises = [(trace.noise if observation.noise_given else observation.noise) or 0.0 for trace in traces]
    relative = [residual / (noise or size) for residual, noise in zip(residuals, noises)]
    excess = rms(np.concatenate(relative))
    correlation = sum(r[1:] @ r[:-1] for r in relative) / max(sum(r @ r for r in relative), 1e-300)
    if excess > FAR * (1 + 2 / np.sqrt(count)):
        yield (
            f"The residual ({size:.3g} RMS) is {excess:.3g} times the noise: the model may be wrong, its mesh or "
            "steps too coarse, or the weight too large, and any bands are too narrow."
        )
    elif correlation > PATTERNED + 2 / np.sqrt(count) and size > 1.5 * observation.rounding and excess > 0.3:
        yield (
            f"The residual is strongly patterned (neighbouring values have the correlation "
            f"{correlation:.2f}): the model "
            "may be wrong or the noise correlated, and any bands are too narrow."
        )
    if sensors and len(traces) >= 3:
        sizes = np.array([rms(residual) for residual in relative])
        worst = int(np.argmax(sizes))
        ratio = sizes[worst] / max(np.median(np.delete(sizes, worst)), 1e-300)
        if ratio > 1.8 + 3 / np.sqrt(len(residuals[worst])) and sizes[worst] > 1.5:
            yield (
                f"Sensor {traces[worst].name!r} disagrees with the rest: its residual is "
                f"{ratio:.2g} times theirs, and it "
                f"reads {-residuals[worst].mean():+.3g} from the model on average. Check its position and offset."
            )


def _swing(traces: Sequence[Trace]) -> float:
    return max(float(np.ptp(t.readings[np.isfinite(t.readings)])) for t in traces if len(t.residual))


def initial_warnings(traces: Sequence[Trace], initial: np.ndarray, grid: TimeGrid) -> Iterator[str]:
    """`initial` is the model's first state at each trace's place."""
    worst, swing = None, _swing(traces)
    for trace, modelled in zip(traces, initial):
        times, readings = merge_repeats(trace.times, trace.readings)
        if len(times) < 2 or times[0] - grid.start > 1.5 * (times[1] - times[0]):
            continue
        # A first reading after the start may have moved as fast as the next did, or faster.
        drift = 3 * abs(readings[1] - readings[0]) * (times[0] - grid.start) / (times[1] - times[0])
        beyond = abs(readings[0] - modelled) - drift - max(5 * (trace.noise or 0.0), 0.01 * swing)
        if beyond > (worst[0] if worst else 1e-9 * abs(modelled)):
            worst = beyond, trace.name, modelled, readings[0]
    if worst:
        yield (
            f"The initial value disagrees with the first readings: it is {worst[2]:.5g} at {worst[1]!r}, which reads "
            f"{worst[3]:.5g}. The early source makes up for the difference; correct the initial value or the offset."
        )


def resolution_warnings(found: Mapping[str, Resolution], grid: TimeGrid) -> Iterator[str]:
    for name, result in found.items():
        if result.chequered is not None and result.chequered < 0.5:
            yield (
                f"Most of the answer for {name!r} is the prior: the data determine only "
                f"{max(result.chequered, 0):.0%} of a "
                "coarse test pattern. Add sensors, or narrow down where the source is or what it varies in."
            )
        if result.last is not None and result.middle is not None and result.last < min(0.1, 0.3 * result.middle):
            yield (
                f"The last moments of {name!r}, from about t = {grid.levels[-1 - last_steps(grid.steps)]:.6g} "
                f"or earlier, are "
                "undetermined: their heat has hardly reached the sensors when the record ends."
            )
    for one, other in combinations(found, 2):
        leak = max(found[one].leaks.get(other, 0.0), found[other].leaks.get(one, 0.0))
        if leak > 0.25:
            yield (
                f"The sources {one!r} and {other!r} cannot be told apart: "
                f"{leak:.0%} of a test pulse in one shows up in "
                "the other. Their joint effect is better determined than either."
            )
