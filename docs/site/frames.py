"""An explorer as a slider that needs no kernel and no network: its frames are drawn beforehand."""

import contextlib
import html
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pictures
from notebook_explorers import explorers_in
from PIL import Image

from foodchain.display.labels import symbol_text
from foodchain.display.sliders import Explorer

COUNT = 21
_COLOURS = 48
_FOLDER = f"../{pictures.FOLDER}"  # from a chapter


def sliders(path: Path, site: Path) -> Iterator[str]:
    """The HTML for each of a notebook's explorers. The notebook is run when the first is asked for."""
    with contextlib.redirect_stdout(io.StringIO()):
        explorers = explorers_in(path)
    for number, explorer in enumerate(explorers):
        yield _slider(explorer, site, f"{path.stem}-slider-{number}")


def _slider(explorer: Explorer, site: Path, name: str) -> str:
    values = np.linspace(*explorer.range, COUNT)
    frames = [explorer.frame(value) for value in values]
    images = [Image.open(io.BytesIO(frame.png)) for frame in frames]
    columns = pictures.columns_of_panels(images)  # the same for every frame, so that nothing jumps
    versions = [pictures.save_versions(image, columns, site, f"{name}-{i}", _COLOURS) for i, image in enumerate(images)]
    stops = [
        {
            "value": f"{value:.4g}",
            "words": frame.regime,
            "wide": f"{_FOLDER}/{wide.name}",
            "narrow": f"{_FOLDER}/{narrow.name}",
        }
        for value, frame, (wide, narrow) in zip(values, frames, versions)
    ]

    first = int(np.abs(values - explorer.start).argmin())
    symbol = symbol_text(explorer.parameter)
    alt = f"The explorer at the chosen value of {symbol}"
    picture = pictures.markup(*versions[first], is_stacked=len(columns) > 1, alt=alt, folder=_FOLDER)
    return (
        f'<div class="book-slider" data-stops="{html.escape(json.dumps(stops))}"><label>{html.escape(symbol)} '
        f'<input type="range" min="0" max="{COUNT - 1}" value="{first}" autocomplete="off">'
        f"<output>{stops[first]['value']}</output></label>{picture}"
        f'<div class="book-words"><p aria-live="polite">{html.escape(frames[first].regime)}</p></div></div>'
    )
