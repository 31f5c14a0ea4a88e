"""The entry point of `srcid`: it parses the arguments, and turns errors into messages and an exit status.

Each command imports only what it needs.
"""

import argparse
import errno
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from .. import __version__
from ..common.errors import InputError, SolverError
from . import ranks
from .signals import Interrupted

FORMAT_FLAGS = ("time", "time-unit", "timezone", "restarts", "date-order", "decimal", "delimiter", "encoding", "sheet")


def _at_least(least: float, kind: type) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not least <= kind(text) < float("inf"):
            raise argparse.ArgumentTypeError(f"must be finite and at least {least}, not {text}")
        return kind(text)

    convert.__name__ = "number"
    return convert


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="srcid",
        description="Find the source of a heat or diffusion problem from readings on its boundary.",
        epilog="Exit status: 0 done; 1 not converged, a check failed, or results could not be written; 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"firedrake-srcid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, problem: bool = False, output: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if problem:
            sub.add_argument("problem", type=Path, metavar="PROBLEM.toml")
            sub.add_argument("--ranks", type=_at_least(1, int), default=1, metavar="N", help="run on N MPI ranks")
            sub.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        if output:
            sub.add_argument(
                "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
            )
        return sub

    solve = command("solve", "find the sources from the readings", problem=True, output=True)
    solve.add_argument("--resume", action="store_true", help="carry on from the state that an interrupted run saved")
    solve.add_argument(
        "--save-every",
        type=_at_least(0, float),
        default=60.0,
        metavar="SECONDS",
        help="how often to save the state (default 60)",
    )
    simulate = command("simulate", "make readings from each source's exact value", problem=True, output=True)
    simulate.add_argument(
        "--noise",
        type=_at_least(0, float),
        default=0.0,
        metavar="S",
        help="standard deviation of Gaussian noise",
    )
    simulate.add_argument(
        "--seed", type=_at_least(0, int), default=0, metavar="K", help="seed of the noise (default 0)"
    )
    plan = command("plan", "choose where sensors should go, from each source's exact value", problem=True)
    plan.add_argument("--sensors", type=_at_least(1, int), required=True, metavar="N", help="how many to add")
    plan.add_argument("--noise", type=_at_least(0, float), required=True, metavar="S", help="of each reading")
    plan.add_argument("--on", action="append", metavar="BOUNDARY", help="where they may go; repeat it for several")
    plan.add_argument("--json", action="store_true", help="print it as JSON")
    plan.add_argument(
        "-o", "--output", dest="picture", type=Path, metavar="PATH", help="draw them: a picture, or a folder for one"
    )
    command("check", "validate a problem file and test its gradient", problem=True)
    inspect = command("inspect", "say what was understood of a mesh, a log or a film")
    inspect.add_argument("file", type=Path, metavar="FILE", help="for a film, also a pattern in quotes")
    inspect.add_argument("--json", action="store_true", help="print it as JSON")
    for flag in FORMAT_FLAGS:
        choices = {"date-order": ("dmy", "mdy", "ymd"), "decimal": (".", ","), "restarts": ("join", "keep")}.get(flag)
        inspect.add_argument(f"--{flag}", choices=choices, help=f"as the key {flag.replace('-', '_')} of [data]")
    inspect.add_argument("--header-line", type=_at_least(0, int), metavar="N", help="as the key header_line of [data]")
    inspect.add_argument("--no-screen", dest="screen", action="store_false", help="as screen = false in [data]")
    inspect.add_argument("--size", type=_at_least(0, float), metavar="H", help="as the key size of [mesh]")
    inspect.add_argument("--no-join", dest="join", action="store_false", help="as join = false in [mesh]")
    for flag in ("array", "name"):
        inspect.add_argument(f"--{flag}", help=f"as the key {flag} of [mesh]")
    _add_film_flags(inspect)
    new = command("new", "copy a packaged example as a starting point")
    new.add_argument("name", metavar="NAME", help="battery, chips, coldplate, film, plate, quench or wall")
    new.add_argument("folder", type=Path, metavar="DIR")
    return parser


def _add_film_flags(inspect: argparse.ArgumentParser) -> None:
    film = inspect.add_argument_group("films", "Each of these says that the file is a film.")
    film.add_argument("--film", action="store_true", help="read it as a film, where it could also be a log")
    film.add_argument("--rate", type=float, metavar="R", help="frames a second")
    film.add_argument("--variable", metavar="NAME", help="which array is the film")
    film.add_argument("--axes", metavar="ORDER", help="the order of time, row and column, such as tyx, yxt or tx")
    film.add_argument("--width", type=_at_least(1, int), metavar="N", help="pixels in a row, if a line is a frame")
    film.add_argument("--unit", choices=("C", "K", "F"), help="of the values, in place of the file's own")
    film.add_argument("--calibration", type=float, nargs=2, metavar=("A", "B"), help="temperature = A × value + B")
    film.add_argument("-o", "--output", dest="picture", type=Path, metavar="PICTURE", help="draw a frame")
    film.add_argument(
        "--frame", type=_at_least(0, int), metavar="N", help="which to draw, from 0 (default: one of high contrast)"
    )


def _run(arguments: argparse.Namespace, words: Sequence[str]) -> int:
    if "problem" in arguments:
        return import_module(".launch", __package__).run(arguments, words)
    return 0 if ranks.rank() else import_module(f".{arguments.command}", __package__).run(arguments)


def main(words: Sequence[str] | None = None) -> int:
    if words is None:
        # PETSc would take the arguments for its own, and treat SIGTERM or a closed pipe as a crash.
        words = sys.argv[1:]
        sys.argv[1:] = ["-no_signal_handler"]
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(words)
    try:
        return _run(arguments, words)
    except InputError as error:
        return ranks.fail(f"srcid: {error}", 2)
    except Interrupted as stop:
        return ranks.fail(f"srcid: {stop}", 128 + stop.signal)
    except KeyboardInterrupt:
        return ranks.fail("srcid: stopped.", 130)
    except (SolverError, MemoryError) as error:
        return ranks.fail(f"srcid: {str(error) or 'out of memory.'}", 1)
    except OSError as error:
        if error.errno == errno.EPIPE:
            return 0
        return ranks.fail(f"srcid: {error}. Earlier results are as they were.", 1)
    except Exception:
        return ranks.fail(traceback.format_exc(), 1)
