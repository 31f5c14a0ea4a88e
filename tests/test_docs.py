"""Every command and code block of the README and the tutorials, as a reader would run it."""

import os
import re
import sys

import pytest
from support import CHECKOUT, process

from firedrake_srcid.io.problemfile import schema

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_blocks_run(page, clone):
    environment = os.environ | {
        "PATH": f"{clone / 'scripts'}:{os.environ['PATH']}",
        "PYTEST_ADDOPTS": "",
        **{"PIP_TARGET": str(clone / "site"), "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"},
    }
    (clone / "tests").mkdir()  # one test in place of all, which scripts/test would otherwise run again from here
    (clone / "tests/test_clone.py").write_text(
        "import firedrake_srcid\ndef test_own_code():\n    assert '/clone/' in firedrake_srcid.__file__\n"
    )
    script = ""
    for language, title, code in BLOCK.findall(page.read_text()):
        if language == "sh":
            done = process("bash", "-e", "-c", code, cwd=clone, env=environment)
            assert done.returncode == 0, done.stdout + done.stderr
            for warning in re.findall("Warning: .*", done.stdout):  # the page must have told of it
                assert "'T1' is patterned" in warning and "warning about `T1`" in page.read_text()
        elif language == "python":
            script += code
        else:
            (clone / title).write_text(code)
    done = process(sys.executable, "-c", script, cwd=clone)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


def test_every_key_is_documented():
    manual = "".join(
        (CHECKOUT / "docs" / name).read_text() for name in ("problem-file.md", "logs-and-meshes.md", "outputs.md")
    )
    for table in vars(schema).values():
        if isinstance(table, type) and issubclass(table, schema.Table):
            for key in table.model_fields:
                assert re.search(rf"[`\[.{{] ?{key}\b", manual), key
