import gc
import shlex
from types import SimpleNamespace

import pytest
from hypothesis import settings

from foodchain.cli.main import main

gc.set_threshold(100_000)  # as the command line has it: SymPy keeps many objects, which each collection walks

# The same examples on every run and machine, and no clock to fail a busy one.
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def foodchain(capsys, tmp_path, monkeypatch):
    """The command line, in this process and in an empty folder: foodchain("analyse mangrove --json")."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        code = main(shlex.split(line))
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    return call
