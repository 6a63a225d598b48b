"""The explorers of a notebook as live objects, for the book, the tests and the benchmarks."""

from unittest.mock import patch

import matplotlib.pyplot as plt
import nbformat

import foodchain as fc


def explorers_in(path):
    """Run a notebook's cells here, up to its last explorer and without drawing its figures."""
    sources = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    last = max(i for i, source in enumerate(sources) if "fc.explore(" in source)
    found, explore, namespace = [], fc.explore, dict.fromkeys(("display", "print"), lambda *_: None)
    with (
        patch("foodchain.display.explorers.explore", lambda *a, **k: found.append(explore(*a, **k))),
        patch("foodchain.display.plot.show", lambda *_: plt.close()),
        patch("foodchain.display.prose.say"),
    ):
        for source in sources[: last + 1]:
            exec(source, namespace)
    return found
