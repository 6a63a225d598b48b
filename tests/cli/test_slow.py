"""End to end: the installed package, and every notebook on awkward values."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from foodchain.paths import COMPENDIUM, LEDGER, NOTEBOOKS

pytestmark = pytest.mark.slow

# FOODCHAIN_TEST_NOTEBOOKS="01 10" makes the test of the wheel shorter.
ONLY = os.environ.get("FOODCHAIN_TEST_NOTEBOOKS", "").split()


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def verdicts(root):
    return [(row["id"], row["verdict"]) for row in csv.DictReader((root / LEDGER).read_text("utf-8").splitlines())]


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_in_a_new_environment(tmp_path, route):
    source, only = f"git+{COMPENDIUM.as_uri()}", ONLY[:1] or ["01"]
    if route == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=COMPENDIUM)
        (source,), only = tmp_path.glob("*.whl"), ONLY
    else:
        source += "@" + run("git", "rev-parse", "HEAD", cwd=COMPENDIUM).strip()
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pins = COMPENDIUM / "requirements.lock"
    run(tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", "--constraint", pins, source, cwd=tmp_path)
    command = tmp_path / "env/bin/foodchain"
    assert len(json.loads(run(command, "analyse", "lorenz", "--json", cwd=tmp_path))["equilibria"]) == 3
    run(command, "reproduce", *only, "--out", "out", cwd=tmp_path)
    expected = {path.name for path in NOTEBOOKS.glob("*.ipynb") if path.name.startswith(tuple(only) or "")}
    assert {path.name for path in (tmp_path / "out/notebooks").iterdir()} == expected
    assert verdicts(tmp_path / "out") == verdicts(COMPENDIUM)
    made, committed = (
        {path.name for path in (root / "figures").glob("*.png")} for root in (tmp_path / "out", COMPENDIUM)
    )
    assert made and (made <= committed if only else made == committed)


@pytest.mark.parametrize(
    ("notebooks", "values", "said"),
    [
        ("00 01 02 03 04", "b=0.3", "no Hopf point"),
        ("00 01 02 03 04", "H=0.4 alpha=0", "no interior equilibrium"),
        ("05 06 07", "sigma=4", "no interior equilibrium"),
        ("05 06", "tau=1 lambda=20 eta1=0 eta2=0 eta3=0 eta4=0", "no stationary variance"),
        ("10", "d2=0.06", "not positive"),
        ("", "K=0.5 k=0.5 b1=0", "no interior equilibrium"),
    ],
)
def test_notebooks_survive_awkward_values(foodchain, notebooks, values, said):
    result = foodchain(f"reproduce {notebooks} --out out " + " ".join(f"--set {value}" for value in values.split()))
    assert result.code == 0, result.err
    executed = [nbformat.read(path, 4) for path in Path("out/notebooks").iterdir()]
    assert any(said in str(cell.get("outputs")) for notebook in executed for cell in notebook.cells)
