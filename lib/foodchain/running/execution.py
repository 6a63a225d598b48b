"""One notebook through papermill, into a folder of its own."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from threading import Event

import nbformat

from foodchain.errors import ComputationError

CELL_TIMEOUT = 600


def execute(source: Path, out: Path, parameters: Mapping[str, float], ledger: Path | None, stop: Event) -> None:
    """Run a notebook, leaving it under `out` with its figures and numbers. Setting `stop` abandons it."""
    target = out / "notebooks" / source.name
    target.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "papermill", str(source), str(target), "-k", "python3", "--cwd", str(out)]
    command += ["--no-progress-bar", "--no-request-save-on-cell-execute", "--execution-timeout", str(CELL_TIMEOUT)]
    for name, value in parameters.items():
        command += ["-p", name, repr(value)]
    environment = os.environ | {
        "FOODCHAIN_OUT": str(out),
        "FOODCHAIN_LEDGER": str(ledger or ""),
        "JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter")),  # this environment's kernel before the user's
        "PYTHONHASHSEED": "0",
        "OPENBLAS_NUM_THREADS": "1",  # the matrices are small, and notebooks run side by side
    }
    environment.pop("MPLBACKEND", None)
    log = out / "papermill.log"
    with log.open("wb") as output, subprocess.Popen(command, env=environment, stdout=output, stderr=output) as process:
        while process.poll() is None:
            if stop.wait(0.05):
                process.terminate()  # its kernel notices, and follows
    if process.returncode:
        raise ComputationError(f"{source.name} failed: {_reason(target, log)}")
    log.unlink()
    target.write_bytes(reproducible(nbformat.read(target, 4)))


def _reason(notebook: Path, log: Path) -> str:
    cells = json.loads(notebook.read_bytes())["cells"] if notebook.is_file() else []
    for cell in cells:
        for output in cell.get("outputs", ()):
            if output["output_type"] == "error":
                return f"in cell {cell['execution_count']}, {output['ename']}: {output['evalue']}"
    lines = re.sub(r"\x1b\[[\d;]*m", "", log.read_text(errors="replace")).strip().splitlines()
    return lines[-1] if lines else "it was interrupted."


def reproducible(notebook: nbformat.NotebookNode) -> bytes:
    """A notebook's file without what differs from run to run: times, versions and widget state."""
    notebook.metadata = nbformat.from_dict(
        {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python", "pygments_lexer": "ipython3"},
        }
    )
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if "injected-parameters" in cell.metadata.get("tags", ()):
            cell.id = "injected-parameters"
    return (nbformat.writes(notebook) + "\n").encode()
