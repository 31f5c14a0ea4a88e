"""Warnings about the residual: its size beside the noise, the signal and a calibration's, and its autocorrelation."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.calibration import Calibration
from ..common.errors import percent
from ..common.noise import rounding_noise
from ..common.timegrid import TimeGrid
from ..observations.observation import Observation, Trace, swing

# Thresholds on a residual grow by a few times 1/√readings, which is what chance adds in a short record.
FAR = 2.0  # a residual of this many times the noise is too large: the noise's estimate is never that wrong
NEGLIGIBLE = 2e-3  # a residual below this share of the readings' range is what the mesh alone leaves in exact data
FAR_PIXELS = 5.0  # as FAR, for single pixels: they also show detail that is finer than the mesh, and does no harm
NEGLIGIBLE_PIXELS = 0.01  # as NEGLIGIBLE, for single pixels
PATTERNED = 0.5  # a residual is patterned if neighbouring values have a correlation above this
PATTERNED_ALONE = 0.25  # as PATTERNED, for a single sensor
NEGLIGIBLE_ALONE = 1e-3  # as NEGLIGIBLE, for a single sensor
BEYOND_SHRINKAGE = 1.4  # a pattern must be this many times the noise, since l2 itself leaves one as large as the noise
ROUNDING_PATTERN = 1.5  # slowly rising readings leave a sawtooth of up to this many times the last digit's noise
TOO_SMALL = 0.3  # a pattern does no harm in a residual below this share of the noise
OUTLYING = 1.8  # a sensor is an outlier if its residual is this many times the others' median,
ABOVE_NOISE = 1.5  # and this many times its own noise
# No model of a real rig fits down to the noise, and a calibration has no free source to take up the rest. Below this
# share of the signal, its residual draws no warning: the constants' deviations and the model error allow for it.
CLOSE_CALIBRATION = 0.03
LIKE_CALIBRATION = 2.0  # a measurement's share may be this multiple of its calibration's, since runs differ that much
BANDS_CAVEAT = "Bands allow for a residual of this size, but not for an error that the answer has absorbed."


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def residual_share(traces: Sequence[Trace], grid: TimeGrid) -> float | None:
    """The RMS residual over the signal, or None if there is no signal.

    The signal is the RMS change of the readings from each place's first. In a steady problem it is their RMS difference
    from the least reading.
    """
    records = [trace.readings[np.argsort(trace.times, kind="stable")] for trace in traces if len(trace.residual)]
    records = [readings[np.isfinite(readings)] for readings in records]
    least = min(readings.min() for readings in records)
    signal = rms(np.concatenate([readings - (least if grid.is_steady else readings[0]) for readings in records]))
    return rms(np.concatenate([trace.residual for trace in traces])) / signal if signal else None


def pixel_warnings(name: str, residual_rms: float, noise: float | None, spread: float) -> Iterator[str]:
    """Warn if a film's single pixels fit badly, which their means may hide. `spread` is its readings' range."""
    if noise and residual_rms > max(FAR_PIXELS * noise, NEGLIGIBLE_PIXELS * spread):
        yield (
            f"The pixels of {name!r} differ from the model by {residual_rms / noise:.3g} times their noise. The mesh "
            "may be too coarse for what the picture shows, or the picture wrongly placed. See the map of the residual."
        )


def _consequence(share: float | None, seeks: bool, calibration: Calibration | None) -> str:
    """Sentences on the residual's share of the signal, and what that could do to the answer."""
    if share is None:
        return BANDS_CAVEAT
    beside = ""
    if calibration and calibration.residual_share:
        beside = f", and {share / calibration.residual_share:.2g} times the calibration's share"
    moved = "the answer" if seeks else "a measurement with these constants"
    size = percent(share)
    return f"It is {size} of the signal{beside}, so {moved} could be off by {size} or more. {BANDS_CAVEAT}"


def fit_warnings(
    traces: Sequence[Trace], observation: Observation, grid: TimeGrid, seeks: bool, calibration: Calibration | None
) -> Iterator[str]:
    """Warn if an observation's residual is far above the noise or strongly autocorrelated, or a sensor's is odd.

    `seeks` says whether any source is sought, and `calibration` is the one whose constants the model has.
    """
    share = residual_share(traces, grid)
    expected = LIKE_CALIBRATION * (calibration.residual_share or 0.0) if calibration else 0.0
    if share is not None and share <= (expected if seeks else CLOSE_CALIBRATION):
        return
    consequence = _consequence(share, seeks, calibration)
    residuals = [trace.residual for trace in traces]
    size = rms(np.concatenate(residuals))
    chance = 2 / np.sqrt(sum(map(len, residuals)))
    if not size or (size <= NEGLIGIBLE * swing(traces) and not observation.noise_given):
        yield from _pattern_warnings(traces) if traces[0].is_sensor else ()
        return
    noises = [trace.noise if observation.noise_given else observation.noise for trace in traces]
    in_noises = [residual / (noise or size) for residual, noise in zip(residuals, noises)]
    # A mean of several pixels is judged as those pixels would be: each has its residual, and noise of its own besides.
    weighted = [np.sqrt(trace.averaged) * residual for trace, residual in zip(traces, in_noises)]
    count = sum(trace.averaged * len(residual) for trace, residual in zip(traces, residuals))
    squares = sum(r @ r for r in weighted) + (count - sum(map(len, residuals)))
    excess = np.sqrt(squares / count)
    correlation = sum(r[1:] @ r[:-1] for r in weighted) / squares
    if observation.merged and observation.noise:
        size = excess * observation.noise
    # A film's RMS is reported for single pixels, so another figure here would confuse.
    subject = f"The residual of {observation.name!r}" if observation.is_film else f"The residual ({size:.3g} RMS)"
    if excess > FAR * (1 + chance):
        yield (
            f"{subject} is {excess:.3g} times the noise: the model may be wrong, its mesh or "
            f"steps too coarse, or the weight too large. {consequence}"
        )
    elif correlation > PATTERNED + chance and size > ROUNDING_PATTERN * observation.rounding and excess > TOO_SMALL:
        yield (
            f"{subject if observation.is_film else 'The residual'} is strongly patterned (neighbouring values have "
            f"the correlation {correlation:.2f}): the model may be wrong or the noise correlated. {consequence}"
        )
    elif traces[0].is_sensor:
        yield from _pattern_warnings(traces)
    if traces[0].is_sensor and len(traces) >= 3:  # of two, neither is the odd one
        yield from _sensor_warnings(traces, np.array([rms(residual) for residual in in_noises]))


def _pattern_warnings(traces: Sequence[Trace]) -> Iterator[str]:
    """Warn of the sensor with the largest autocorrelated residual, which the other sensors' noise could hide."""
    patterned = []
    for trace in traces:
        residual = trace.residual
        slow_square = residual[1:] @ residual[:-1] / len(residual)  # the lag-one autocovariance: 0 for white noise
        correlated = slow_square > (PATTERNED_ALONE + 3 / np.sqrt(len(residual))) * np.mean(residual**2)
        noise = (trace.noise or 0.0) * (1 + 2 / np.sqrt(len(residual)))
        least = max(ROUNDING_PATTERN * rounding_noise(trace.readings), BEYOND_SHRINKAGE * noise)
        if correlated and np.sqrt(slow_square) > max(least, NEGLIGIBLE_ALONE * swing([trace])):
            patterned.append((float(np.sqrt(slow_square)), trace.name))
    if patterned:
        size, name = max(patterned)
        yield (
            f"The residual of sensor {name!r} is patterned, by {size:.2g} RMS: the model does not quite fit there. "
            f"Refine the mesh near it, and check its position. {BANDS_CAVEAT}"
        )


def _sensor_warnings(traces: Sequence[Trace], excesses: np.ndarray) -> Iterator[str]:
    """Warn of a sensor that fits far worse than the rest. `excesses` are their RMS residuals over their noise."""
    worst = int(np.argmax(excesses))
    residual = traces[worst].residual
    of_the_rest = np.median(np.delete(excesses, worst))
    ratio = excesses[worst] / of_the_rest if of_the_rest else np.inf
    if ratio > OUTLYING + 3 / np.sqrt(len(residual)) and excesses[worst] > ABOVE_NOISE:
        yield (
            f"Sensor {traces[worst].name!r} disagrees with the rest: its residual is {ratio:.2g} times theirs, and it "
            f"reads {-residual.mean():+.3g} from the model on average. Check its position and offset, and the mesh."
        )
