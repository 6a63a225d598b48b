"""Progress for long work, shown only to someone who is watching."""

import sys

from tqdm import tqdm


def in_live_notebook() -> bool:
    """Whether a person is running this kernel. papermill and nbval, unlike Jupyter, allow no input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def progress(total: int, label: str) -> tqdm:
    """A bar on standard error that appears once the work has taken two seconds."""
    watched = in_live_notebook() or sys.stderr.isatty()
    layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=not watched, bar_format=layout)
