"""A result folder, loaded again. This needs no Firedrake."""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..io.storage.folder import COMMITTED, SUMMARY, finish_commit, require_format
from ..io.storage.stored import StoredResult, open_arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(StoredResult):
    """What `save`, `srcid solve` or `srcid simulate` wrote. Arrays are read when they are asked for."""

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw an overview on a matplotlib figure, by default a new one, and return the figure."""
        from matplotlib import pyplot  # slow to import

        from ..report.picture import draw

        return draw(self, pyplot.figure() if figure is None else figure)

    def _repr_png_(self) -> bytes:
        from ..report.picture import write_picture

        write_picture(self, stream := io.BytesIO())
        return stream.getvalue()

    def __repr__(self) -> str:
        sizes = f"{len(self.times) - 1} steps, {len(self.points)} points"
        return f"<Result in {str(self.folder)!r}: {list(self.summary['sources'])}, {sizes}>"


def load(folder: FilePath) -> Result:
    """Open the folder that `save`, `srcid solve` or `srcid simulate` wrote."""
    path = Path(folder)
    with located(path):
        try:
            if (path / COMMITTED).exists():
                finish_commit(path)
            summary = json.loads((path / SUMMARY).read_bytes())
            require_format(summary.get("format_version"))
            with open_arrays(path) as stored:
                require_format(stored.attrs.get("format_version"))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"there is no readable result here ({error}).") from None
    return Result(path, summary)
