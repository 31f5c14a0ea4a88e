import pytest

from firedrake_srcid import InputError, read_mesh

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def nodes(levels, first=1):
    places = [(x, y, z) for z in levels for x, y in SQUARE]
    return "*Node\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(places, first))


CUBE = nodes([0, 1]) + "*Element, type=DC3D8, elset=Body\n1, 1,2,3,4,5,6,7,8\n"
TWO = nodes([0, 1, 2]) + "*Element, type=DC3D8\n1, 1,2,3,4,5,6,7,8\n2, 5,6,7,8,9,10,11,12\n"


def assembly(part, *instances, more=""):
    placed = [f"*Instance, name=P-{n}, part=P\n{rows}*End Instance\n" for n, rows in enumerate(instances, 1)]
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=A\n{''.join(placed)}{more}*End Assembly\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "m.inp").write_text(text)
        return read_mesh(tmp_path / "m.inp", **keys)

    return read


DECKS = {
    "names in another case": (TWO + "*Elset, elset=Chip\n1\n*ELSET, ELSET=CHIP\n2,\n", {"Chip": 2}),
    "a range with gaps": (CUBE + "*Nset, nset=Base, generate\n-5, 4\n", {"Body": 1, "Base": 1}),
    "a keyword on two lines": (CUBE.replace("DC3D8, ", "DC3D8,\n "), {"Body": 1}),
    "a surface of nodes": (CUBE + "*Surface, name=Base, type=NODE\n1,\n2,\n3,\n4,\n", {"Body": 1, "Base": 1}),
    "free faces": (TWO + "*Elset, elset=Lid\n2\n*Surface, name=Cool\n1, S1\nlid,\n", {"Lid": 1, "Cool": 6}),
    "a union": (CUBE + "*Surface, name=A\n1, S1\n*Surface, name=B, combine=union\nA\n", {"Body": 1, "A": 1, "B": 1}),
    "picked sets": (
        TWO + "*Elset, elset=_P2, internal\n1\n*Nset, nset=_P2, generate\n1, 8\n*Solid Section, elset=_P2, material=A\n"
        ",\n*Elset, elset=__S_S1\n1\n*Surface, name=_S\n__S_S1, S1\n",
        {"_P2": 1, "_S": 1},
    ),
    "a set of the part and one of the assembly": (
        assembly(TWO + "*Elset, elset=S\n1\n", "", more="*Elset, elset=S, instance=P-1\n1, 2\n"),
        {"P-1.S": 1, "S": 2},
    ),
    "a reference point and a spare part": (
        f"*Part, name=Q\n{TWO}*End Part\n" + assembly(CUBE, "", more="*Node\n1, 5, 5, 5\n*Nset, nset=RP\n1\n"),
        {"Body": 1},
    ),
    "sets across instances": (
        assembly(CUBE, "", "0, 0, 1\n", more="*Elset, elset=All\nP-1.Body, P-2.1\n*Surface, name=Top\nP-2.Body, S2\n"),
        {"P-1.Body": 1, "P-2.Body": 1, "All": 2, "Top": 1},
    ),
    "instances without sets": (assembly(TWO, "", "1, 0, 0\n"), {"P-1": 2, "P-2": 2}),
}


@pytest.mark.parametrize("name", DECKS)
def test_sets_and_surfaces(read, name):
    text, expected = DECKS[name]
    part = read(text)
    assert {entry["name"]: entry["size"] for entry in part.describe()["parts"]} == pytest.approx(expected)
    assert not part.warnings


@pytest.mark.parametrize(
    "text, low, high",
    [
        (CUBE.replace("4, 0, 1, 0", "4, , 1").replace("8, 0, 1, 1", "8,,1,1.D0"), [0, 0, 0], [1, 1, 1]),
        ("*System\n5, 0, 2\n" + CUBE, [5, 0, 2], [6, 1, 3]),
        ("*System\n5, 0, 0, 5, 3, 0\n5, 0, 1\n" + CUBE, [5, 0, 0], [6, 1, 1]),
        ("*System\n5, 0, 0, 5, 3, 0\n" + CUBE, [4, 0, 0], [5, 1, 1]),
        (assembly(CUBE, "2, 0, 0\n0, 0, 0, 0, 0, 1, 90\n"), [-1, 2, 0], [0, 3, 1]),
        ("*Node, system=C\n1, 0, 0\n2, 2, 90\n3, 3, 180\n*Element, type=DC2D3\n1, 1, 2, 3\n", [-3, 0], [0, 2]),
    ],
)
def test_where_nodes_lie(read, text, low, high):
    found = read(text).describe()
    assert found["low"] + found["high"] == pytest.approx(low + high)


def test_rows_in_other_files(read, tmp_path):
    (tmp_path / "nodes.txt").write_text(nodes([0, 1]).removeprefix("*Node\n"))
    (tmp_path / "cells.inp").write_text(CUBE.removeprefix(nodes([0, 1])))
    assert read("*Node, input=nodes.txt\n*Include, input=cells.inp\n").describe()["volume"] == pytest.approx(1)


@pytest.mark.parametrize(
    "text, cause",
    [
        (CUBE + "*Elgen\n1, 2, 4, 1\n", r"\*ELGEN on line 12"),
        (CUBE.replace("DC3D8", "U1"), "type U1"),
        (CUBE.replace("7,8", "7,99"), "node 99"),
        (CUBE.replace("2, 1, 0", "2, <w>, 0"), r"\*NODE on line 1: a row lacks a number"),
        (CUBE + "*Elset, elset=A\nB\n", "no ELSET 'B'"),
        ("*Include, input=m.inp\n", "circle"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


TIED = "*Surface, name=A\nP-1.1, S2\n*Surface, name=B\nP-2.1, S1\n*Tie, name=Glue\nB, A\n"


@pytest.mark.parametrize(
    "text, warning",
    [
        (CUBE + "*Node\n9, 0, 0, 2\n10, 1, 0, 2\n*Element, type=DS4, elset=Fin\n2, 5,6,10,9\n", "'Fin' has shells"),
        (CUBE + "*Element, type=DGAP\n2, 1, 7\n", "DGAP"),
        (CUBE + "*Contact Pair, interaction=I\nA, B\n", "CONTACTPAIR is not applied"),
        (assembly(CUBE, "", "0, 0, 1.01\n", more=TIED), "ties 'B' to 'A'"),
    ],
)
def test_what_is_left_out_draws_a_warning(read, text, warning):
    assert warning in " ".join(read(text).warnings)


def test_tied_faces_that_match_are_joined(read):
    text = assembly(CUBE, "", "0, 0, 1\n", more=TIED)
    assert read(text).describe()["vertices"] == 12 and not read(text).warnings
    with pytest.raises(KeyError, match="join = false"):
        read(text).boundaries["A"]
    assert read(text, join=False).boundaries["A"]
