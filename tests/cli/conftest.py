import logging
import shlex

import pytest

from pypsa_jumuc import cli


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """A command's exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)

    def call(command):
        try:
            code = cli.main(shlex.split(command))
        except SystemExit as end:
            code = end.code
        return code, *capsys.readouterr()

    return call
