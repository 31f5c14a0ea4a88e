"""Warnings, in plain sentences, about an estimate that should not be taken at face value.

They come from the optimiser and the rule for the regularisation parameter (the weight), from the residual
(`misfit.py`), from the first readings, and from the tests in `resolution.py`. docs/trust.md lists them with their
thresholds.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from ..common.calibration import Calibration
from ..common.choices import SCALED_BY_DATA
from ..common.simplices import diameter
from ..common.timegrid import RECORD_SLACK, TimeGrid, merge_repeats, usual_spacing
from ..controls.spaces import Controls, SourceSpace
from ..inverse.answer import Answer
from ..inverse.estimate import TikhonovEstimate
from ..inverse.regularisation import Regularisation
from ..observations.observation import Trace, swing
from ..observations.readings import Readings
from .misfit import fit_warnings, rms
from .resolution import Resolution, last_steps

MISSED_NOISE = 1.1  # if the noise's misfit can be reached at all, the grid of weights comes within this factor of it
INITIAL_NOISES = 5  # an initial value is wrong if it misses the first reading by this many times the noise,
INITIAL_SWING = 0.01  # and by this share of the readings' range
LATE = 0.05  # readings begin late after this share of the time span; the last moments' warning uses the same share
HALF = 0.5  # the answer is mostly the prior if less than this share of the chequered pattern is recovered
UNSEEN = 0.1  # the last moments are undetermined if less than this share of a pulse in them is recovered,
UNSEEN_BESIDE_MIDDLE = 0.3  # and less than this share of what is recovered of a pulse in the middle
OVERSIZED = 3.0  # times the span or the diameter: with a longer scale, the prior allows hardly any variation at all
LEAK = 0.25  # two sources cannot be told apart if this share of a pulse in one shows up in the other


def roughness(space: SourceSpace, rows: np.ndarray) -> float | None:
    """The RMS of a source's second differences in time or in space, whichever is greater, over its own RMS."""
    values = space.gather(rows)
    bends = [np.diff(values, 2, axis=0)] if space.rows > 2 else []
    if space.has_gradient:
        bends.append(2 * (values @ space.stiffness) / space.stiffness.diagonal())
    return max(rms(bend) for bend in bends) / rms(values) if bends and values.any() else None


def warnings_about(answer: Answer, resolved: Mapping[str, Resolution], calibration: Calibration | None) -> list[str]:
    """All warnings about the optimiser, about the fit to each observation, and about what the data determine."""
    problem = answer.problem
    found = [note for experiment in problem.experiments for note in experiment.observation.notes]
    if answer.estimate:
        found += [
            *_scale_warnings(answer.estimate.regularisation),
            *_solver_warnings(answer.estimate, problem.readings),
        ]
    for experiment, levels, baseline in zip(problem.experiments, answer.outputs, problem.baseline):
        observation = experiment.observation
        grid = experiment.solver.time
        rests_on_priors = experiment.solver.equation.resting is not None and bool(experiment.terms)
        traces = [(part, part.traces(own)) for part, own in observation.by_part(levels)]
        for part, own in traces:
            found += fit_warnings([t for t in own if len(t.residual)], part, grid, bool(answer.estimate), calibration)
        for part, unchanging in observation.by_part(np.broadcast_to(baseline[0], baseline.shape)):
            found += _initial_warnings(part.traces(unchanging), grid, rests_on_priors)
        if any(term.space.rows > 1 for term in experiment.terms):
            found += _late_warnings([trace for _, own in traces for trace in own], grid)
    return [*found, *_resolution_warnings(resolved, problem.controls)]


def _scale_warnings(regularisation: Regularisation) -> Iterator[str]:
    """Warn of a scale of `matern` or `tgv` that is far beyond any that the readings could have chosen."""
    if not any(kind in SCALED_BY_DATA for kind in regularisation.kinds):
        return
    scales = regularisation.scales_in_use
    spaces = regularisation.controls.spaces
    span = max(space.time.span for space in spaces)
    size = max(diameter(space.points) for space in spaces)
    for key, scale, whole, unit in (("time_scale", scales.time, span, "s"), ("length_scale", scales.length, size, "m")):
        if scale and scale > OVERSIZED * whole:
            yield f"The penalty's {key} is {scale / whole:.3g} times the source's whole extent. It must be in {unit}."


def _solver_warnings(estimate: TikhonovEstimate, readings: Readings) -> Iterator[str]:
    minimum = estimate.minimum
    weight = estimate.weight
    if not minimum.converged:
        yield f"The optimiser did not converge in {minimum.iterations} iterations, so this is not the minimiser."
    if weight.cut_short:
        yield "The iterations ran out while the weight was being chosen; a smaller one may be better."
    if weight.rule == "discrepancy" and weight.curve and readings.noise:
        misfit = weight.curve.misfit[weight.curve.weights == weight.value][0]
        if misfit > MISSED_NOISE * readings.count * readings.density * readings.noise**2:
            yield "The model cannot fit the readings down to the noise, so the weight is where the fit stops improving."


def _initial_warnings(traces: Sequence[Trace], grid: TimeGrid, rests_on_priors: bool) -> Iterator[str]:
    """Warn if the initial value disagrees with the first readings.

    The model values in `traces` must be those of the initial state, held for all times. `rests_on_priors` says that
    this is a steady state under the sought sources' priors.
    """
    widest = swing(traces)
    disagreements = []
    records = [merge_repeats(trace.times, trace.readings) for trace in traces]
    first_rates = [
        abs(np.diff(readings[:2]) / np.diff(times[:2])).item() for times, readings in records if len(times) > 1
    ]
    for trace, (times, readings) in zip(traces, records):
        if len(times) < 2:
            continue
        delay = (times[0] - grid.start) / (times[1] - times[0])  # of the first reading, in sampling intervals
        # Before the first reading, the temperature may have changed a few times faster than any place did just after.
        # This place's own first rate is no measure of that, since its temperature may have risen and be just turning.
        drift = 3 * (times[0] - grid.start) * max(first_rates)
        allowed = drift + max(INITIAL_NOISES * (trace.noise or 0.0), INITIAL_SWING * widest)
        beyond = abs(readings[0] - trace.model[0]) - allowed
        if delay <= RECORD_SLACK and beyond > 1e-9 * abs(trace.model[0]):  # steady readings have no noise or swing
            disagreements.append((beyond, trace.name, trace.model[0], readings[0]))
    if disagreements:
        _, name, modelled, read = max(disagreements)
        remedy = "correct the initial value or the offset"
        if traces[0].of_film:
            remedy = 'correct it or take initial = "readings", and check the film\'s `unit` and `background`'
        if rests_on_priors:
            remedy = "the steady start takes each sought source at its `prior`, so set that to its value before then"
        yield (
            f"The initial value disagrees with the first readings: it is {modelled:.5g} at {name!r}, which reads "
            f"{read:.5g}. The answer makes up for the difference; {remedy}."
        )


def _late_warnings(traces: Sequence[Trace], grid: TimeGrid) -> Iterator[str]:
    records = [merge_repeats(trace.times, trace.readings)[0] for trace in traces]
    times = min((times for times in records if len(times)), key=lambda times: times[0])
    if times[0] - grid.start > max(LATE * grid.span, RECORD_SLACK * (usual_spacing(times) or grid.span)):
        yield (
            f"The readings begin at t = {times[0]:.10g}. Of the sources before then they show little but the total, "
            "so the history there comes from the penalty, and may lie outside its band."
        )


def _resolution_warnings(found: Mapping[str, Resolution], controls: Controls) -> Iterator[str]:
    for (name, result), space in zip(found.items(), controls.spaces):
        grid = space.time
        if result.chequered is not None and result.chequered < HALF:
            yield (
                f"Most of the answer for {name!r} is the prior: the data determine only {max(result.chequered, 0):.0%} "
                "of a coarse test pattern. Add sensors, or narrow down where the source is or what it varies in."
            )
        last = result.last
        middle = result.middle
        if last is not None and middle is not None and last < min(UNSEEN, UNSEEN_BESIDE_MIDDLE * middle):
            since = grid.levels[-1 - last_steps(grid.steps)]
            yield (
                f"The last moments of {name!r}, from about t = {since:.6g} or earlier, are undetermined: "
                "their heat has hardly reached the sensors when the record ends."
            )
    for one, other in combinations(found, 2):
        leak = max(found[one].leaks.get(other, 0.0), found[other].leaks.get(one, 0.0))
        if leak > LEAK:
            yield (
                f"The sources {one!r} and {other!r} cannot be told apart: {leak:.0%} of a test pulse in one shows "
                "up in the other. Their joint effect is better determined than either."
            )
