"""The tables and keys of a problem file, as pydantic models.

The classes' docstrings and the fields' descriptions go into the packaged JSON Schema, which editors show.
"""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from ...common.choices import (
    RULES,
    GradientRoute,
    LinearMethod,
    Penalty,
    PosteriorMethod,
    Rule,
    Scheme,
    TemperatureUnit,
    Varies,
)
from ...common.errors import require_choice
from ...common.penalty_terms import read_terms
from ..readers.expressions import Expression, constant
from .entries import (
    Ambient,
    ColumnUnit,
    Count,
    Counts,
    Files,
    Format,
    Formula,
    Growths,
    Initial,
    Limit,
    Logged,
    Names,
    Pair,
    Position,
    Table,
    Tensor,
    Value,
    Vector,
    as_list,
    as_value,
    key,
    one_or_more,
)


class Units(Table):
    temperature: TemperatureUnit = key("All else is in SI. Columns that state another unit are converted.", ...)


class Parameter(Table):
    value: Formula | None = key("Its value, or the start of its fit. Default: the loaded one.")
    std: float | None = key("Its standard deviation, or that of its prior if it is fitted.", ge=0)
    fit: bool = key("Fit it to the readings.", False)
    bounds: list[Limit] | None = key("The least and the greatest value for the fit.", min_length=2, max_length=2)
    per_run: bool = key("Each run has its own value, which is not pooled and which `from` does not carry.", False)


def _parameter(given: object) -> Parameter | str:
    return given if isinstance(given, str) else Parameter.model_validate(_in_table("value", given))


def _in_table(name: str, given: object) -> dict:
    """A short form stands for a table with one key."""
    return given if isinstance(given, dict) else {name: given}


class Found(Table):
    value: float
    std: float | None = key("Its standard deviation.", ge=0)


class CalibrationKeys(Table):
    runs: Count = key("The number of runs.", ...)
    temperatures: Pair = key("The least and the greatest reading.", ...)
    unit: TemperatureUnit | None = key("The unit of those.")
    duration: float | None = key("That of the longest run.", ge=0)
    power: float | None = key("The greatest of any source.", ge=0)
    residual_share: float | None = key("The RMS residual over the RMS signal.", ge=0)
    total_model_error: float | None = key("As a share of a source's total heat.", ge=0)
    step_model_error: float | None = key("As a share of a source's RMS power.", ge=0)


class FitFile(Table):
    """parameters.toml."""

    converged: bool = key("Whether the fit that wrote it had converged.", True)
    parameters: dict[str, Annotated[Found, BeforeValidator(lambda given: _in_table("value", given))]]
    correlations: dict[str, dict[str, Annotated[float, Field(ge=-1, le=1)]]] = key("By two names.", {})
    calibration: CalibrationKeys | None = key(
        "What the calibration covered, and the error of the model that it showed."
    )


class Direction(Table):
    cuts: Annotated[list[float], one_or_more(float)] = key("Where one layer ends and the next begins.", [])
    layers: list[str] | None = key("The layers' names, as regions.")
    cells: Counts | None = key("Cells in each layer; one number serves all.")
    growth: Growths = key("In each layer, each cell over the one before it.", [1.0])


class Mesh(Table):
    file: str | None = key("A STEP file, or a mesh of Gmsh, MED, Abaqus, Nastran, UNV, Exodus, VTK or XDMF.")
    size: float | None = key("For a STEP file: the length of a cell, in the file's unit.", gt=0)
    join: bool = key("Make one vertex of those that coincide, so that heat passes there.", True)
    array: str | None = key("For VTK and XDMF: the array on the cells that gives the regions.")
    name: str | None = key("For a MED file with several meshes: which one.")
    interval: list[float] | None = key("The ends of a 1D body, and between them those of its layers.", min_length=2)
    rectangle: list[list[float]] | None = key("Two opposite corners.", min_length=2, max_length=2)
    box: list[list[float]] | None = key("Two opposite corners.", min_length=2, max_length=2)
    cells: Counts | None = key("Cells in each layer of an interval, or along each direction; one number serves all.")
    growth: Growths = key("Each cell over the one before it, for each layer or direction.", [1.0])
    layers: list[str] | None = key("The names of an interval's layers, as regions.")
    x: Direction | None = key("The layers of a rectangle or box along x.")
    y: Direction | None = key("The layers of a rectangle or box along y.")
    z: Direction | None = key("The layers of a box along z.")
    scale: float = key("Multiplies the mesh's coordinates: 1e-3 for a file in millimetres.", 1.0, gt=0)
    symmetry: Literal["cylindrical", "spherical"] | None = key("x is the radius.")
    extent: float = key("The thickness, length or area that the mesh leaves out.", 1.0, gt=0)


class Time(Table):
    steady: bool = key("No time: the readings are of a steady state, and several are averaged.", False)
    start: float | None = key("Default: the first reading, else 0.")
    end: float | None = key("Default: the last reading.")
    steps: Count | None = key("The number of steps. Default: from the readings' usual spacing.")
    step: float | None = key("The length of a step, in place of steps.", gt=0)
    scheme: Scheme = key("When coefficients are sampled and readings compared.", "midpoint")
    substeps: Count | None = key("Crank–Nicolson steps for each step. Default: as many as keep it from ringing.")
    damped_start: bool | None = key("Begin with two implicit half steps. Default: if the start would ring.")


class Material(Table):
    capacity: Value = key("Density times specific heat. Default 1.")
    conductivity: Tensor = key("A value or a symmetric tensor. Default 1.")
    reaction: Value = key("The loss per unit of volume and of state. Default 0.")
    ambient: Ambient = key('What the reaction pulls towards, or "first-reading". Default 0.')
    velocity: Vector = key("That of a flow or a moving strip: a value for each direction.")
    initial: Initial = key(
        'At the start: a value, "first-reading" (one mean), "readings" (a field) or "steady". Default 0.'
    )


class Model(Material):
    regions: dict[str, Material] = key("What differs in each named region of the mesh.", {})


class Condition(Table):
    transfer: Value = key("The heat transfer coefficient.")
    ambient: Ambient = key('The temperature that the transfer is to, or "first-reading".')
    flux: Value = key("A known flux into the body.")
    capacity: Value = key("The heat capacity of a thin can or a stirred fluid, for each unit of area.")
    emissivity: Value = key("For radiation, which needs [units].")
    surroundings: Ambient = key("The temperature that it radiates to. Default: the ambient.")
    value: Value = key("A fixed value, in place of all else.")


class Boundary(Condition):
    where: Formula | None = key("A condition on x, y and z: this names the outer faces whose corners all satisfy it.")


class Sensor(Format):
    position: Annotated[list[Formula], one_or_more(float | str)] | None = key("Its coordinates.")
    region: Names = key("In place of a position: it reads the mean over this region.")
    boundary: Names = key("In place of a position: it reads the mean over this boundary.")
    noise: float | None = key("The standard deviation of one of its readings.", gt=0)
    offset: Formula = Field(default_factory=lambda: constant(0), description="How much too high it reads.")
    lag: Formula = Field(default_factory=lambda: constant(0), description="Its first-order time constant.")
    unit: ColumnUnit | None = key("Its column's unit, in place of any that it states.")
    file: Files | None = key("Its own log, or its parts. Default: the data file.")
    column: str | None = key("Its column. Default: its name.")
    since: float | None = key("The time from which its readings count.")
    until: float | None = key("The time up to which its readings count.")


def _sensor(given: object) -> dict:
    return _in_table("position", given)


class Data(Format):
    file: Files | None = key("The log, or the parts of one record: text, a workbook, Parquet or TDMS.")
    noise: float | None = key("The standard deviation of one reading; estimated if absent.", gt=0)
    sensors: dict[
        str,
        Annotated[Sensor, BeforeValidator(_sensor, json_schema_input_type=float | str | list[float | str] | Sensor)],
    ] = key("The name of a column or series = its position, or a table.", {})
    boundary: Names = key("In place of sensors: the boundary on which the table t, x, y, z, value gives a field.")
    between: Literal["linear", "hold"] = key("How a field goes from one time stamp to the next.", "linear")


class Mark(Table):
    pixel: Pair = key("Its [column, row] before any crop. [0, 0] is the centre of the top left pixel.", ...)
    at: Position = key("Its position on the body.", ...)


class Film(Table):
    file: Files | None = key('A stack of frames or a still, a pattern such as "frames/*.txt", or a list.')
    name: str | None = key("Its name in the results.", min_length=1)
    boundary: Names = key("What the camera sees. Default: the whole surface of a 3D mesh.")
    region: Names = key("In place of a boundary. Default: the whole of a 1D or 2D mesh.")
    corners: list[Position] | None = key(
        "The outer top left, top right and bottom left corners after any crop, or the two ends of a line.",
        min_length=2,
        max_length=3,
    )
    marks: list[Mark] | None = key("In place of corners: four in a plane, or six on a solid.", min_length=4)
    rate: float | None = key("Frames a second, the first at t = 0. Default: the file's own stamps.", gt=0)
    times: Annotated[list[float], one_or_more(float)] | None = key("The time of each frame, in place of a rate.")
    start: float = key("Is added to the film's times, to bring them to the clock of the logs.", 0.0)
    variable: str | None = key("Which array of a MAT, HDF5, NetCDF or NPZ file.")
    axes: str | None = key('The order of the array\'s axes. Default: "tyx"; for a MAT file "yxt". A line is "tx".')
    width: Count | None = key("The pixels in a row, for text with one frame to a line.")
    unit: ColumnUnit | None = key("The film's unit, in place of any that it states.")
    calibration: Pair | None = key("For raw counts: the temperature is the first × the count + the second.")
    crop: list[int] | None = key("Left, top, right, bottom; the last two are excluded.", min_length=4, max_length=4)
    mask: str | None = key("A picture of the same size, before any crop. Its black pixels are left out.")
    background: Pair | None = key("The times between which the body was uniform, which give each pixel's offset.")
    since: float | None = key("The time from which its frames count.")
    until: float | None = key("The time up to which its frames count.")
    noise: float | None = key("The standard deviation of one pixel in one frame; estimated if absent.", gt=0)
    edge: int | None = key("The pixels to leave out along the part's edge. Default: 1 to 3, by its size.", ge=0)
    screen: bool = key("Leave out dead pixels, and frames that the shutter spoils.", True)
    size: list[Count] | None = key("For simulate: [columns, rows].", min_length=2, max_length=2)


class Source(Table):
    name: str = key("Its name in the results.", "source", min_length=1)
    varies: Varies = key("What the unknown depends on.", "space-time")
    along: Annotated[list[Literal["x", "y", "z"]], one_or_more(str), Field(min_length=1)] | None = key(
        "In space, it varies along these only. The factor gives its profile in the others."
    )
    factor: Value = key("A known factor: the source is factor times the unknown.")
    region: Names = key("The source is only here.")
    boundary: Names = key("The source is a flux into the body through this boundary.")
    prior: Value = key("The best guess before the data. Default 0.")
    bounds: list[Limit] | None = key("The least and the greatest value of the unknown.", min_length=2, max_length=2)
    balance: float | None = key("The factor on this source's penalty; chosen if absent.", gt=0)
    penalty: Penalty | None = key("This source's, in place of the common one.")
    known: bool = key("Not sought: exact is its value.", False)
    exact: Value = key("The true value, for simulate and for reporting the error.")


def _weight(given: object) -> str | float:
    if isinstance(given, str):
        require_choice(given, RULES, "rule")
        return given
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given < math.inf:
        raise ValueError("this must be the name of a rule, or a finite number that is not negative.")
    return float(given)


def _penalty(given: object) -> str:
    if not isinstance(given, str):
        raise ValueError('this must be a name in quotes, such as "auto".')
    read_terms(given)
    return given


class Regularization(Table):
    penalty: Annotated[str, PlainValidator(_penalty, json_schema_input_type=Penalty | Literal["auto"] | str)] = key(
        "Small (l2), smooth (h1, h2, matern), piecewise (tv, tgv) or sparse (l1); auto chooses from the data.", "l2"
    )
    weight: Annotated[
        float | str,
        PlainValidator(_weight, json_schema_input_type=float | Rule),
    ] = key("A number, or the rule that chooses it.", "auto")
    time_scale: float | None = key("T in the penalty. Default: the span; for matern and tgv, from the data.", ge=0)
    length_scale: float | None = key("The penalty's length. Default: the diameter; for matern, from the data.", ge=0)


class Solver(Table):
    gradient: GradientRoute = key("The route to the gradient.", "taped")
    rtol: float = key("Stop when the gradient has fallen by this factor.", 1e-8, ge=0)
    atol: float = key("Or when it is below this.", 0.0, ge=0)
    max_iterations: int = key("The most iterations.", 10_000, ge=0)
    convolution: bool = key("Use impulse responses and a reduced model where they are cheaper than time steps.", True)
    linear: LinearMethod = key("How each time step is solved.", "auto")
    petsc: dict[str, str | bool | int | float] = key("PETSc options for each time step's solver.", {})
    memory: float = key("Gigabytes in which factors are kept, where each step has its own.", 1.0, ge=0)


class Uncertainty(Table):
    method: Literal[PosteriorMethod, "off"] = key("How standard deviations are found.", "auto")
    samples: int | None = key("The number of samples, whatever they cost.", ge=2)
    discretisation: bool | None = key("Estimate the error of the mesh and the steps. Default: where that is cheap.")
    from_fit: bool = key("Widen the bands to the noise and the size of source that the fit shows.", True)


class Output(Table):
    levels: int | None = key("Store the state at no more than this many evenly spaced levels. Default: at all.", ge=2)


class ProblemFile(Table):
    """A problem file of firedrake-srcid."""

    units: Units | None = key("Without it, nothing is converted or labelled.")
    parameters: dict[
        str, Annotated[Parameter | str, PlainValidator(_parameter, json_schema_input_type=float | str | Parameter)]
    ] = key("Names for use in expressions, and `from` for the path of an earlier fit's parameters.toml.", {})
    series: dict[str, Annotated[Expression | Logged, PlainValidator(as_value, json_schema_input_type=str | Logged)]] = (
        key("Logged quantities and formulas of earlier ones, by names that expressions and sensors can use.", {})
    )
    mesh: Mesh = key("The body.", ...)
    time: Time = Field(default_factory=Time)
    model: Model = Field(default_factory=Model)
    boundary: dict[str, Boundary] = key('Conditions by boundary name, or "all". Unmentioned ones are insulated.', {})
    data: Data | None = key("The readings of sensors, or rows of t, x, y, z and value.")
    film: Annotated[list[Film], BeforeValidator(as_list, json_schema_input_type=Film | list[Film])] = key(
        "The infrared films.", []
    )
    source: Annotated[list[Source], BeforeValidator(as_list, json_schema_input_type=Source | list[Source])] = key(
        "The sources, sought or known.", []
    )
    output: Output = Field(default_factory=Output)
    regularization: Regularization = Field(default_factory=Regularization)
    solver: Solver = Field(default_factory=Solver)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    probes: dict[str, Position] = key("Name = position at which to report the state.", {})
    run: list[dict[str, object]] = key("Records of one rig. Each has a name, and keys that replace the file's own.", [])
