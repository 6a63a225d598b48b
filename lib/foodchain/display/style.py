"""The look of our figures, which leaves the user's own Matplotlib settings as they were."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any

import matplotlib

STYLE: Any = matplotlib.rc_params_from_file(Path(__file__).with_name("foodchain.mplstyle"), use_default_template=False)
_DRAWING = RLock()


def use_style() -> None:
    """Give every later figure our look, also what you add by Matplotlib's own calls.

    Without it, `fc.plot` styles only what it draws, and leaves Matplotlib's settings alone.

    >>> import matplotlib
    >>> fc.plot.use_style()
    >>> matplotlib.rcParams["axes.spines.top"]
    False
    """
    matplotlib.rcParams.update(STYLE)


@contextmanager
def styled() -> Iterator[None]:
    """Our look for a while. It serves as a decorator.

    Matplotlib's `rc_context` would also undo what a backend sets when it starts, and Jupyter would show no figure.
    """
    with _DRAWING:
        before = {key: matplotlib.rcParams[key] for key in STYLE}
        use_style()
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)
