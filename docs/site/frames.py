"""An explorer as a slider that needs no kernel and no network: its frames are drawn beforehand."""

import base64
import contextlib
import html
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from notebook_explorers import explorers_in
from PIL import Image

from foodchain.display.labels import symbol_text
from foodchain.display.sliders import HEIGHT, WIDTH, Explorer

COUNT = 21
_MOVE = (
    "const [picture, value, words] = JSON.parse(this.parentNode.parentNode.dataset.frames)[this.value];"
    "const box = this.closest('.book-slider'); box.querySelector('img').src = picture;"
    "box.querySelector('output').textContent = value; box.querySelector('p').textContent = words;"
)


def _small(png: bytes) -> str:
    buffer = io.BytesIO()
    Image.open(io.BytesIO(png)).quantize(48, Image.Quantize.FASTOCTREE).save(buffer, "png", optimize=True)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def sliders(path: Path) -> Iterator[str]:
    """The HTML for each of a notebook's explorers. The notebook is run when the first is asked for."""
    with contextlib.redirect_stdout(io.StringIO()):
        explorers = explorers_in(path)
    yield from map(_slider, explorers)


def _slider(explorer: Explorer) -> str:
    values, name = np.linspace(*explorer.range, COUNT), html.escape(symbol_text(explorer.parameter))
    drawn = map(explorer.frame, values)
    frames = [(_small(frame.png), f"{value:.4g}", frame.regime) for value, frame in zip(values, drawn)]
    picture, value, words = frames[first := int(np.abs(values - explorer.start).argmin())]
    return (
        f'<div class="book-slider" data-frames="{html.escape(json.dumps(frames))}"><label>{name} '
        f'<input type="range" min="0" max="{COUNT - 1}" value="{first}" autocomplete="off" oninput="{_MOVE}">'
        f'<output>{value}</output></label><img src="{picture}" width="{WIDTH}" height="{HEIGHT}" '
        f'alt="The explorer at the chosen value of {name}"><p aria-live="polite">{html.escape(words)}</p></div>'
    )
