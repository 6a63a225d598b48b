"""Long work: how many cores it may use, and progress for someone who is watching."""

import os
import sys

from tqdm import tqdm


def cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_live_notebook() -> bool:
    """Whether a person is running this kernel. papermill and nbval, unlike Jupyter, allow no input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def progress(total: float, label: str) -> tqdm:
    """A bar on standard error that appears once the work has taken two seconds."""
    watched = in_live_notebook() or sys.stderr.isatty()
    layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=not watched, bar_format=layout)
