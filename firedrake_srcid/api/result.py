"""Opens a result folder that a solve or a simulation wrote.

This module needs no Firedrake, so a result can be read and drawn where that is not installed.
"""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..io.storage.folder import COMMITTED, RUNS_TABLE, SUMMARY, finish_commit, require_format
from ..io.storage.stored import StoredResult, open_arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(StoredResult):
    """A result folder that `save`, `srcid solve` or `srcid simulate` wrote, as `load` returns it.

    Arrays are read when they are asked for. The methods `source` and `power`, and the entries of `probes`, give bands,
    which have `values`, `std` and the two `edges` at ±2 standard deviations.

    Attributes
    ----------
    summary : dict
        The contents of summary.json.
    points : ndarray
        The coordinates of the vertices, in m, with a row for each.
    cells : ndarray
        The vertices of each cell, as indices of `points`.
    times : ndarray
        The time levels, in s.
    state : ndarray
        The temperature, with a row for each of `state_levels` and a column for each point.
    state_levels : ndarray
        The indices of the `times` at which the state is stored.
    probes : dict of str to Band
        The temperature at each probe, at every time level.
    fit : Fit or None
        The readings and the model's values beside them. A simulation has None.
    films : dict of str to FilmFit
        A thinned sample of each film's pictures, beside the model's and the sought fields'.
    is_steady : bool
        Whether the problem was steady. It then has one step of length 1, and the same state at both levels.

    Examples
    --------
    >>> from pathlib import Path
    >>> result = srcid.read_problem(Path(srcid.__file__).parent / "examples/wall/problem.toml").simulate("out")
    >>> round(float(result.probes["face"].values.max()))  # in °C
    62
    """

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw an overview of the films, the sources, the probes and the fit.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            The figure to draw on. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from matplotlib import pyplot  # slow to import

        from ..report.picture import draw

        return draw(self, pyplot.figure() if figure is None else figure)

    def _repr_png_(self) -> bytes:
        from ..report.picture import write_picture

        write_picture(self, stream := io.BytesIO())
        return stream.getvalue()

    def __repr__(self) -> str:
        steps = "steady" if self.is_steady else f"{len(self.times) - 1} steps"
        sizes = f"{steps}, {len(self.points)} points"
        return f"<Result in {str(self.folder)!r}: {list(self.summary['sources'])}, {sizes}>"


def load(folder: FilePath) -> Result:
    """Open the folder that `save`, `srcid solve` or `srcid simulate` wrote.

    If a run died while it moved its files into place, the moves are finished first.

    Parameters
    ----------
    folder : str or Path
        The result folder.

    Returns
    -------
    Result
        The result, whose arrays are read on demand.

    Raises
    ------
    InputError
        If the folder holds no readable result, or one in a newer format.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = srcid.read_problem(Path(srcid.__file__).parent / "examples/wall/problem.toml").simulate("out")
    >>> round(srcid.load("out").summary["sources"]["flux"]["total"] / 1e6, 1)  # in MJ, through 1 m²
    1.9
    """
    path = Path(folder)
    with located(path):
        try:
            if (path / COMMITTED).exists():
                finish_commit(path)
            summary = json.loads((path / SUMMARY).read_bytes())
            require_format(summary.get("format_version"))
            if RUNS_TABLE in summary.get("files", ()):
                raise InputError(f"this folder has several runs. Load one of its folders {list(summary['runs'])}.")
            with open_arrays(path) as stored:
                require_format(stored.attrs.get("format_version"))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"there is no readable result here ({error}).") from None
    return Result(path, summary)
