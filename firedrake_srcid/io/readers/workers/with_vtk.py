"""A worker script that reads a VTK or Exodus file with VTK's library."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet, vtkDataSet, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter

# By a word in the name of VTK's class for a cell: its shape, and which of its points are the corners.
SHAPES = {
    "Vertex": ("vertex", [0]), "Line": ("line", [0, 1]), "Edge": ("line", [0, 1]), "Curve": ("line", [0, 1]),
    "Triangle": ("triangle", [0, 1, 2]), "Quad": ("quad", [0, 1, 2, 3]), "Quadrilateral": ("quad", [0, 1, 2, 3]),
    "Pixel": ("quad", [0, 1, 3, 2]), "Tetra": ("tetra", [0, 1, 2, 3]), "Pyramid": ("pyramid", [0, 1, 2, 3, 4]),
    "Wedge": ("wedge", list(range(6))), "Hexahedron": ("hexahedron", list(range(8))),
    "Voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}  # fmt: skip
POLYGONS = {3: "Triangle", 4: "Quad"}


class Refusal(Exception):
    pass


def unstructured(data: vtkDataSet) -> vtkUnstructuredGrid:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    append = vtkAppendFilter()
    append.AddInputData(data)
    append.Update()
    return append.GetOutput()


def blocks_of(grid: vtkUnstructuredGrid) -> Iterator[tuple[dict, np.ndarray, np.ndarray]]:
    """For each kind of cell: its description, the cells' corners, and their places in the grid."""
    if not grid.GetNumberOfCells():
        return
    cells = grid.GetCells()
    offsets = vtk_to_numpy(cells.GetOffsetsArray())
    points = vtk_to_numpy(cells.GetConnectivityArray())
    types = vtk_to_numpy(grid.GetCellTypesArray()).astype(np.int64)
    counts = np.diff(offsets)
    for code in np.unique(256 * counts + types).tolist():
        count, kind = divmod(code, 256)
        places = np.flatnonzero(256 * counts + types == code)
        # The cell itself is asked, since VTK before 9.4.2 swaps the names of Lagrange triangles and quadrilaterals.
        name = grid.GetCell(int(places[0])).GetClassName().removeprefix("vtk")
        word = POLYGONS.get(count, name) if name == "Polygon" else name
        known = [shape for ending, shape in SHAPES.items() if word.endswith(ending)]
        if not known or (name == "PolyLine" and count > 2):
            raise Refusal(
                f"cells of the type {name} are not supported. Apply ParaView's Tetrahedralize, and save that."
            )
        shape, corners = known[0]
        if count < len(corners):
            raise Refusal(f"a cell of the type {name} has only {count} point(s).")
        yield {"shape": shape, "curved": count > len(corners)}, points[offsets[places, None] + corners], places


def read_vtk(path: str, xml: bool, found: dict) -> dict[str, np.ndarray]:
    if xml:
        from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

        reader = vtkXMLGenericDataObjectReader()
    else:
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(path)
    reader.Update()
    if isinstance(reader.GetOutput(), vtkCompositeDataSet):
        raise Refusal("this file holds several blocks. Apply ParaView's Merge Blocks, and save that as .vtu.")
    grid = unstructured(reader.GetOutput())
    arrays = {"points": vtk_to_numpy(grid.GetPoints().GetData())}
    stored = [grid.GetCellData().GetArray(index) for index in range(grid.GetCellData().GetNumberOfArrays())]
    stored = [array for array in stored if array is not None and array.GetNumberOfComponents() == 1]
    found["arrays"] = [str(array.GetName()) for array in stored]
    for number, (block, corners, places) in enumerate(blocks_of(grid)):
        found["blocks"].append(block)
        arrays[str(number)] = corners
        arrays |= {f"{number}/{index}": vtk_to_numpy(array)[places] for index, array in enumerate(stored)}
    fields = [grid.GetFieldData().GetArray(index) for index in range(grid.GetFieldData().GetNumberOfArrays())]
    found["fields"] = {
        str(field.GetName()): vtk_to_numpy(field).ravel().tolist()
        for field in fields
        if field is not None and field.GetNumberOfValues() == 2
    }
    return arrays


def read_exodus(path: str, found: dict) -> dict[str, np.ndarray]:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(path)
    reader.SetSqueezePoints(False)  # so that all blocks and sets number the points alike
    reader.SetApplyDisplacements(False)
    reader.UpdateInformation()
    kinds = {"Element Blocks": reader.ELEM_BLOCK, "Side Sets": reader.SIDE_SET, "Node Sets": reader.NODE_SET}
    kinds["Element Sets"] = reader.ELEM_SET
    for kind in kinds.values():
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    reader.Update()
    output = reader.GetOutput()
    arrays = {}
    for place in range(output.GetNumberOfBlocks()):
        kind = kinds.get(output.GetMetaData(place).Get(vtkCompositeDataSet.NAME()), -1)
        for index in range(reader.GetNumberOfObjects(kind) if kind >= 0 else 0):
            grid = output.GetBlock(place).GetBlock(index)
            number = reader.GetObjectId(kind, index)
            name = str(reader.GetObjectName(kind, index))
            group = [number, "" if name.startswith("Unnamed") else name]
            if kind == reader.ELEM_BLOCK and grid.GetPoints():
                arrays["points"] = vtk_to_numpy(grid.GetPoints().GetData())
            for block, corners, _ in blocks_of(grid):
                arrays[str(len(found["blocks"]))] = corners
                found["blocks"].append(block | {"groups": [group], "nodes": kind == reader.NODE_SET})
    return arrays


def main(folder: Path, options: dict) -> dict:
    found: dict = {"blocks": []}
    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    path = options["path"]
    arrays = (
        read_exodus(path, found) if options["kind"] == "Exodus" else read_vtk(path, options["kind"] == "VTU", found)
    )
    # Its readers go on after an error, with what they have. That of legacy files only warns of missing data.
    if "ERROR" in window.GetOutput() or (options["kind"] == "VTK" and window.GetOutput().strip()):
        sys.exit(window.GetOutput())
    np.savez(folder / "found.npz", allow_pickle=False, **arrays)
    return found


if __name__ == "__main__":
    try:
        outcome = main(Path(sys.argv[1]), json.loads(Path(sys.argv[1], "options.json").read_text()))
    except Refusal as refusal:
        outcome = {"refusal": str(refusal)}
    Path(sys.argv[1], "found.json").write_text(json.dumps(outcome))
