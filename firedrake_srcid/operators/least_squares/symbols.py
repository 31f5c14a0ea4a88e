"""The symbol of GᵀG for a source that a film shows: its size for each wavenumber and each frequency.

On a flat wall that the camera sees evenly, GᵀG multiplies each mode of the Laplacian (`controls/modes.py`) and each
frequency ω by a number |g(λ, ω)|². On any other wall that is still nearly so. The numbers are measured by *probing*:
the model is given a pulse in a few narrow bands of modes, and the spectra of its responses are interpolated over λ.
So the symbol allows for the layers, the cooling, the sampling and the mesh, and holds for every weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import PchipInterpolator

from ...common.compression import compress
from ...common.locating import Neighbours
from ...controls.matern import MaternPenalty
from ...controls.modes import Modes, modes_of
from ...controls.penalties import SourcePenalty
from ...controls.spaces import SourceSpace
from ...observations.films.observation import BinnedObservation
from ..stacked import StackedOperator
from .preconditioners import taper, typical_step

PROBES = 8  # bands of modes, each of which takes a pass of time stepping, or a reduced model
BAND = 0.1  # a band has the modes whose number, in order of λ, is within this share of its centre's
CLASSES = 100  # modes with like λ share one symbol. With this many classes, neighbours differ by some per cent.
PADDING = 8  # spectra are taken over this multiple of the record, so that their causal factors do not wrap round
FLOOR = 1e-14  # a response below this share of the strongest, in squares, is rounding
# A vertex lies behind the seen surface if its distance from the nearest bin has at most these two components:
DEEPER = 1.2  # this multiple of the wall's thickness, which allows for a wall that is curved or slightly uneven,
BESIDE = 1.5  # and this many spacings of the bins, which takes in the row of vertices that the edge's margin leaves out
MOSTLY = 0.5  # with less of a source behind the seen surface, probing would mostly measure heat from the side


@dataclass(frozen=True)
class Symbol:
    """GᵀG for one source, in its modes. Each mode belongs to one of some `classes`, which share an eigenvalue."""

    space: SourceSpace
    modes: Modes
    classes: np.ndarray
    eigenvalues: np.ndarray  # of each class
    lumping: np.ndarray  # of each class; see `SourcePenalty.symbol`
    squares: np.ndarray  # |g|² as [class, frequency], at the `angles`
    covered: np.ndarray  # which of the source's columns the film shows. The symbol is that of this part.
    resolved: np.ndarray  # for each class, how many of its modes the readings tell apart

    @cached_property
    def angles(self) -> np.ndarray:
        """The frequencies in radians per step, from 0 to π. A source that is steady has only the first."""
        return np.linspace(0, np.pi, self.squares.shape[1])

    def of_penalty(self, penalty: SourcePenalty, angles: np.ndarray) -> np.ndarray:
        """The symbol of the penalty's matrix R as [class, frequency]."""
        return penalty.symbol(angles, self.eigenvalues, self.lumping)

    def modes_for(self, penalty: SourcePenalty) -> Modes:
        return self.modes.smooth if isinstance(penalty, MaternPenalty) else self.modes

    def at_cosines(self, values: np.ndarray) -> np.ndarray:
        """An array like `squares`, at the frequencies of the record's discrete cosine transform."""
        return values[..., :: PADDING // 2][..., : self.space.rows]


def probed_symbols(operator: StackedOperator) -> list[Symbol] | None:
    """A symbol for each source; None unless each field lies in or behind a surface that is read at many points."""
    parts = [part for block in operator.blocks for part in getattr(block.observation, "parts", ())]
    positions = [part.readings.bins.positions for part in parts if isinstance(part, BinnedObservation)]
    spaces = operator.controls.spaces
    if len(operator.blocks) > 1 or not positions:
        return None
    seen = np.concatenate(positions)
    coverage = [covered for space in spaces if (covered := _covered(space, seen)) is not None]
    if len(coverage) < len(spaces) or not all(map(modes_of, spaces)):
        return None
    probed = (_probed(operator, index, covered, len(seen)) for index, covered in enumerate(coverage))
    symbols = [symbol for symbol in probed if symbol]
    return symbols if len(symbols) == len(spaces) else None


def _covered(space: SourceSpace, seen: np.ndarray) -> np.ndarray | None:
    """Which of a source's columns lie at or behind the seen points; None if the source is no such layer."""
    if space.uniform:
        return np.ones(1, bool)
    if space.dimension == 3 or len(seen) < 2:
        return None
    spacings = Neighbours(seen).nearest(seen, 2)[0][:, 1]
    distances, nearest = Neighbours(seen[:, space.axes]).nearest(space.points[:, space.axes])
    beside = BESIDE * np.maximum(spacings[nearest], np.median(spacings))
    thickness = np.quantile(distances, 0.05)  # the least would be 0 if the source and the film share an edge
    covered = distances <= np.hypot(DEEPER * thickness, beside)
    in_the_surface = thickness < np.median(spacings)
    return covered if in_the_surface or covered.mean() >= MOSTLY else None


def _probed(operator: StackedOperator, index: int, covered: np.ndarray, bins: int) -> Symbol | None:
    space = operator.controls.spaces[index]
    modes = modes_of(space)
    assert modes is not None
    order = np.argsort(modes.eigenvalues, kind="stable")
    ascending = modes.eigenvalues[order]
    # The logarithm of λ is shifted so that it exists at λ = 0, where the symbol is linear in λ.
    shift = ascending[ascending > 1e-9 * ascending[-1]][:1].sum() or 1.0
    random = np.random.default_rng(5)
    lumped = space.mass_matrix @ np.ones(space.width)
    probed: dict[float, np.ndarray] = {}
    lumpings: dict[float, float] = {}
    for centre in np.unique(np.round(np.geomspace(1, space.width, PROBES)).astype(int) - 1):
        band = order[int(np.ceil((1 - BAND) * centre)) : int((1 + BAND) * centre) + 1]
        amounts = np.zeros((1, space.width))
        amounts[0, band] = random.choice([-1.0, 1.0], len(band))
        pattern = modes.synthesise(amounts)[0]
        tested = space.mass_matrix @ pattern
        in_covered_part = (pattern * tested)[covered].sum()
        place = round(float(np.log(shift + modes.eigenvalues[band].mean())), 6)
        if in_covered_part > 0:
            probed[place] = _squared_response(operator, index, pattern[space.mine]) / in_covered_part
            lumpings[place] = tested @ (tested / lumped) / (tested @ pattern)
    squares = np.array(list(probed.values()))
    if not squares.any():
        return None
    logarithms = np.log(np.maximum(squares, FLOOR * squares.max()))
    places = np.log(shift + modes.eigenvalues)
    classes = np.unique(np.round(CLASSES * (places - places.min()) / (np.ptp(places) or 1.0)), return_inverse=True)[1]
    eigenvalues = np.bincount(classes, modes.eigenvalues) / np.bincount(classes)
    if len(probed) > 1:
        at = np.clip(np.log(shift + eigenvalues), min(probed), max(probed))
        logarithms = PchipInterpolator(list(probed), logarithms)(at)
    # 1 / lumping is nearly linear in λ.
    lumping = 1 / np.interp(eigenvalues, np.exp(list(lumpings)) - shift, 1 / np.array(list(lumpings.values())))
    share = lumped[covered].sum() / lumped.sum()
    resolved = share * np.bincount(classes[order[: int(bins / share)]], minlength=len(eigenvalues))
    every_class = np.broadcast_to(np.exp(logarithms), (len(eigenvalues), squares.shape[1]))
    return Symbol(space, modes, classes, eigenvalues, lumping, every_class, covered, resolved)


def _squared_response(operator: StackedOperator, index: int, pattern: np.ndarray) -> np.ndarray:
    """|g|² at each frequency, from the weighted readings after a pulse of this pattern in one source."""
    (block,) = operator.blocks
    term = block.terms[index]
    steps = term.space.rows
    pulse = [np.zeros(other.space.shape) for other in block.terms]
    if steps == 1:
        pulse[index][0] = pattern
        return np.array([np.sum(operator.apply(pulse) ** 2)])
    start = typical_step(term)
    pulse[index][start] = pattern
    observation = block.observation
    recorder = observation.outputs.recorder(steps + 1)
    term.solver.reduced.forward(term.load_operator.load_terms(pulse[index]), [recorder], homogeneous=True)
    response = recorder.readings()[start + 1 :] * np.sqrt(observation.output_weights(steps))
    size = np.linalg.norm(response, axis=1).max() or 1.0
    response = size * compress(response / size)[0]  # a few columns then stand for thousands of bins in the FFT
    # The response goes on after the record. Any smooth continuation serves, but cutting it off would ring.
    continued = np.vstack([response, np.outer(taper(steps), response[-2:].mean(axis=0))])
    return np.sum(np.abs(fft.rfft(continued, PADDING * steps, axis=0)) ** 2, axis=1)
