"""A terminal gets a bar, and a log gets plain lines."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

REPORT = """
from glitchsim.cli.progress import progress_display
with progress_display() as report:
    report("spindown", 0)
    report("spindown", 1)
"""


def shown(command, on_terminal, settings):
    reader, writer = pty.openpty() if on_terminal else os.pipe()
    env = {key: value for key, value in os.environ.items() if not key.startswith(("TTY_", "FORCE"))}
    env |= {"TERM": "xterm"} | settings
    with subprocess.Popen(command, stdout=writer, stderr=writer, env=env) as process:
        os.close(writer)
        text = b""
        with suppress(OSError):  # How a terminal ends on Linux
            while chunk := os.read(reader, 4096):
                text += chunk
    os.close(reader)
    assert process.returncode == 0, text
    return text.decode()


@pytest.mark.parametrize(
    ("on_terminal", "settings", "is_bar"),
    [
        (True, {}, True),
        (True, {"TERM": "dumb"}, False),
        (False, {}, False),
        (False, {"FORCE_COLOR": "1"}, False),
        (False, {"TTY_COMPATIBLE": "1"}, True),
    ],
)
def test_only_a_terminal_gets_a_bar(on_terminal, settings, is_bar):
    text = shown([sys.executable, "-P", "-c", REPORT], on_terminal, settings)
    assert ("100%" in text) == ("\x1b" in text) == is_bar
    assert ("spindown: running" in text) != is_bar


@pytest.mark.parametrize("on_terminal", [True, False])
def test_make_tells_its_ranks_about_the_terminal(on_terminal, tmp_path):
    launcher = tmp_path / "mpiexec"
    launcher.write_text('#!/bin/sh\necho "$TTY_COMPATIBLE"\n')
    launcher.chmod(0o755)
    settings = {"NP": "2", "OUT": "", "STEPPER": "", "SET": ""}
    settings["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    script = Path(__file__).parents[1] / "scripts" / "run.sh"
    assert shown(["sh", script, "glitch"], on_terminal, settings).strip() == str(int(on_terminal))
