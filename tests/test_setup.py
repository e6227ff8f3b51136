"""The Makefile, the set-up script and the package's metadata."""

import importlib.util
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]
AWKWARD = """é "a" 'b' $HOME $(shell false) `c` #; d"""


def test_environment_yml_lists_what_pyproject_does():
    *listed, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = [name for names in PROJECT["optional-dependencies"].values() for name in names]
    wanted = [f"python{PROJECT['requires-python']}", "pip", *PROJECT["dependencies"], *extras]
    assert sorted(listed) == sorted(wanted)
    assert pip == {"pip": ["-e ."]}


def test_the_citation_matches_the_package():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])


def test_every_package_is_shipped():
    folders = PYPROJECT["tool"]["setuptools"]["package-dir"].values()
    found = [path.parent for folder in folders for path in (ROOT / folder).rglob("__init__.py")]
    names = {".".join(["glitchsim", *path.relative_to(ROOT).parts]) for path in found}
    assert names == set(PYPROJECT["tool"]["setuptools"]["packages"])


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / AWKWARD
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    return folder


def executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def make(checkout, tmp_path):
    """Run make with a Python and an mpiexec that print the arguments that they get."""
    echo = """[ "$1" = scripts/install.py ] || printf '%s\\n' "$@" """
    executable(checkout / ".venv/bin/python", echo)
    executable(tmp_path / "bin/mpiexec", echo)
    path = f"{tmp_path / 'bin'}:{os.environ['PATH']}"

    def run(*arguments):
        environment = {"PATH": path, "OUT": "not meant for make"}
        return subprocess.run(
            ["make", *arguments], cwd=checkout, env=environment, capture_output=True, text=True
        )

    return run


def test_make_hands_over_its_variables_as_typed(make):
    done = make(
        "glitch",
        "TYPE=inner",
        f"CASE={AWKWARD}.toml",
        f"OUT={AWKWARD}",
        "SET=Re=1e3 B_profile=[[1, 1e-3], [1.2, 0.1]] B'=0",
        "STEPPER=fast",
        "ARGS=--json 'a $b'",
    )
    assert done.stdout.splitlines()[3:] == [
        "glitch",
        f"{AWKWARD}.toml",
        "--type=inner",
        "--json",
        "a $b",
        f"--out={AWKWARD}",
        "--stepper=fast",
        "--set=Re=1e3",
        "--set=B_profile=[[1, 1e-3], [1.2, 0.1]]",
        "--set=B'=0",
    ]


def test_make_runs_on_several_ranks(make):
    words = make("spindown", "MF=weak", "NP=2").stdout.splitlines()
    assert words[:2] + words[-2:] == ["-n", "2", "spindown", "weak"]
    refused = make("spindown", "NP=two")
    assert refused.returncode
    assert "NP=two should be a number" in refused.stderr


@pytest.fixture
def script(checkout, monkeypatch):
    """The set-up script of `checkout`, with the commands that would install noted instead."""
    spec = importlib.util.spec_from_file_location("install", checkout / "scripts/install.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.commands = []
    module.run = lambda *command: module.commands.append(" ".join(command))
    executable(checkout / ".venv/bin/python", 'echo "$PWD/cli/__init__.py"')
    monkeypatch.chdir(checkout)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    return module


def test_an_install_is_repeated_only_when_something_changed(script, checkout):
    def installs(*extras):
        script.commands.clear()
        script.main(list(extras))
        return any("install -q -e" in command for command in script.commands)

    assert [installs(), installs(), installs("test"), installs("test")] == [True, False] * 2
    with (checkout / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    assert [installs(), installs(), installs("test")] == [True, False, True]


def test_an_interrupted_install_is_redone_from_scratch(script):
    def interrupt(*command):
        raise KeyboardInterrupt

    rebuilt = []
    script.create_venv = lambda: rebuilt.append(True)
    noting, script.run = script.run, interrupt
    with pytest.raises(KeyboardInterrupt):
        script.main([])
    assert not rebuilt
    script.run = noting
    script.main([])
    assert rebuilt
    assert script.installed([])


def test_another_installed_copy_is_not_run_in_place_of_the_checkout(script, checkout):
    executable(checkout / ".venv/bin/python", "echo /site-packages/glitchsim/cli/__init__.py")
    with pytest.raises(SystemExit, match="pip uninstall glitchsim"):
        script.main([])
    assert not script.installed([])


def test_without_the_right_to_install_it_prints_the_command(script, tmp_path, monkeypatch):
    executable(tmp_path / "bin/apt-get", "")
    os.environ["PATH"] = str(tmp_path / "bin")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    script.can_build_dedalus = lambda python: False
    with pytest.raises(SystemExit, match=r"sudo apt-get install -y .*libfftw3-mpi-dev"):
        script.install_system_packages("python3")
    assert not script.commands
