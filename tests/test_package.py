import configparser
import os
import shutil
import sys
import zipfile
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement
from support import CHECKOUT, process

import firedrake_srcid as srcid


def test_every_public_name_loads_and_is_documented():
    manual = (CHECKOUT / "docs/api.md").read_text()
    for module in (srcid, srcid.study, srcid.plot):
        for name in module.__all__:
            assert getattr(module, name) is not None and name in manual, name


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_runs_outside_the_checkout(tmp_path, clone, origin):
    pip, wanted = [sys.executable, "-m", "pip"], f"git+{clone.as_uri()}"
    if origin == "wheel":
        assert process(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, clone).returncode == 0
        (wanted,) = tmp_path.glob("*.whl")
        assert "firedrake_srcid/py.typed" in zipfile.ZipFile(wanted).namelist()
    done = process(*pip, "install", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site", wanted)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(clone)
    outside = {"cwd": tmp_path, "env": dict(os.environ, PYTHONPATH=str(tmp_path / "site"))}
    for words in (["--version"], ["new", "wall", "mine"], ["solve", "mine/problem.toml", "-o", "out"]):
        done = process(tmp_path / "site/bin/srcid", *words, **outside)
        assert done.returncode == 0, done.stderr
    assert "Heat sources" in (tmp_path / "out/report.html").read_text()


def test_a_second_clone_shares_the_environment_and_runs_its_own_code(clone):
    done = process(
        clone / "scripts/python",
        "-c",
        "import firedrake_srcid, sys; print(firedrake_srcid.__file__, sys.prefix)",
        cwd=CHECKOUT,
    )
    assert done.stdout.split() == [str(clone / "firedrake_srcid/__init__.py"), sys.prefix] and done.stderr == ""


def test_the_installer_says_that_it_has_finished():
    done = process(CHECKOUT / "scripts/install")
    assert done.returncode == 0 and "has finished" in done.stderr.splitlines()[-1]


def test_the_installer_says_what_an_unknown_system_needs(tmp_path):
    for tool in ("bash", "dirname", "readlink", "sed", "cksum", "cut"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    done = process(CHECKOUT / "scripts/install", env={"PATH": str(tmp_path), "SRCID_ENV": str(tmp_path / "env")})
    assert done.returncode == 1 and "firedrakeproject.org" in done.stderr and not (tmp_path / "env").exists()


def test_versions_that_are_known_to_fail_are_not_allowed():
    """`scripts/test_oldest` runs all tests under the oldest ones that are."""
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    lines = (setup["options"]["install_requires"] + setup["options.extras_require"]["vtk"]).strip().splitlines()
    allowed = {requirement.name: requirement.specifier for requirement in map(Requirement, lines)}
    for name, failing in (("numpy", "2.0.2"), ("scipy", "1.15.0"), ("vtk", "9.3.0")):
        assert failing not in allowed[name] and version(name) in allowed[name]
