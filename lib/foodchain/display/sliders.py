"""Sliders in a live notebook, and a still frame of them everywhere else."""

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from foodchain.budgets import remaining, watching
from foodchain.display.figures import explain, show_picture
from foodchain.display.labels import literal, symbol_text
from foodchain.display.prose import say
from foodchain.display.style import styled
from foodchain.errors import ComputationError, InputError, InternalError, our_fault, quietly
from foodchain.model.model import Model
from foodchain.progress import in_live_notebook

# A scene draws what the slider leaves alone, and returns the function that draws one move and names the regime.
Scene = Callable[[Model, Sequence[Axes]], Callable[[Model], str]]

WIDTH, HEIGHT = 960, 360

# The first rule hides the still beside live controls. The second hides JupyterLab's complaint about dead ones.
_STILL = """<style>
body:has(.{name}-live) .{name}-still {{ display: none }}
.jp-OutputArea-child:has(+ * .{name}-still):not(:has(.{name}-live)) {{ display: none }}
</style>
<div class="{name}-still tex2jax_ignore mathjax_ignore">
<img src="data:image/png;base64,{picture}" alt="{caption}" width="{width}" style="max-width: 100%">
<p><em>{caption}</em></p>
<p>{words}</p>
</div>"""


@dataclass(frozen=True)
class Frame:
    """What the reader sees at one slider position."""

    png: bytes
    regime: str


class _Stage:
    """A figure whose left panel is drawn once. A move adds to it, and redraws the right panel."""

    def __init__(self, scene: Scene, model: Model) -> None:
        self.figure = Figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        self.canvas = FigureCanvasAgg(self.figure)
        # Fixed places, so that nothing jumps as tick labels change.
        self.axes = [self.figure.add_axes((left, 0.14, 0.385, 0.7)) for left in (0.085, 0.58)]
        self.had_a_budget = remaining() < np.inf
        with watching() as ran_out:
            self.draw = scene(model, self.axes)
        self.is_cut_short = ran_out.is_set()
        self.fixed = set(self.axes[0].get_children())
        self.axes[1].set_visible(False)
        self.canvas.draw()
        self.axes[0].autoscale(False)
        self.axes[1].set_visible(True)
        self.backdrop = self.canvas.copy_from_bbox(self.figure.bbox)

    def would_get_further(self) -> bool:
        """Whether time cut the left panel short, and there may be more now. A search's own limit stays the same."""
        return self.is_cut_short and (self.had_a_budget or remaining() < np.inf)

    def frame(self, move: Callable[[], Model]) -> Frame:
        left, right = self.axes
        for artist in (*left.lines, *right.lines, *right.texts, *right.collections):
            if artist not in self.fixed:
                artist.remove()
        right.relim()
        right.set_autoscale_on(True)
        try:
            regime = self.draw(move())
        except (InputError, ComputationError) as error:
            regime = f"Nothing to show here: {our_fault(error) if isinstance(error, InternalError) else error}"
            explain(right, literal(regime[:200]))
        self.canvas.restore_region(self.backdrop)
        for artist in (*(line for line in left.lines if line not in self.fixed), right):
            self.figure.draw_artist(artist)
        buffer = io.BytesIO()
        Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB").save(buffer, "png", compress_level=1)
        return Frame(buffer.getvalue(), regime)


@dataclass(eq=False)
class Explorer:
    """A slider on one parameter. A preset may set others too, and its scene is then drawn anew."""

    model: Model
    parameter: str
    range: tuple[float, float]
    scene: Scene
    presets: Mapping[str, Mapping[str, float]]
    _stages: dict[tuple[float, ...], _Stage] = field(default_factory=dict, repr=False)

    @styled()
    def frame(self, value: float, preset: str | None = None) -> Frame:
        """The picture and the regime at one `value`, with the other parameters of the `preset` named."""
        base = self.model.with_parameters(self.presets[preset] if preset else {})
        key = tuple(v for name, v in base.parameters.items() if name != self.parameter)
        with quietly():  # the regime line tells them
            if key not in self._stages or self._stages[key].would_get_further():
                self._stages[key] = _Stage(self.scene, base)
            return self._stages[key].frame(lambda: base.with_parameters({self.parameter: value}))

    @property
    def start(self) -> float:
        """Where the slider starts: the model's value, or the nearer end of the range."""
        return float(np.clip(self.model.parameters[self.parameter], *self.range))

    def widget(self) -> Any:
        """The live controls. Jupyter sends one move at a time and merges the rest, so none pile up."""
        import ipywidgets as widgets

        low, high = self.range
        slider = widgets.FloatSlider(
            self.start,
            min=low,
            max=high,
            step=10.0 ** np.floor(np.log10((high - low) / 200)),
            description=symbol_text(self.parameter),
            readout_format=".4g",
            layout={"width": "560px"},
        )
        picture = widgets.Image(format="png", width=WIDTH, layout={"max_width": "100%"})
        words = widgets.HTML(layout={"min_height": "5.6em"})
        words.add_class("foodchain-regime")
        chosen: list[str | None] = [None]

        def redraw(_: Any = None) -> None:
            frame = self.frame(slider.value, chosen[0])
            others = {k: v for k, v in self.presets.get(chosen[0] or "", {}).items() if k != self.parameter}
            setting = "".join(f"{symbol_text(name)} = {value:g}. " for name, value in others.items())
            picture.value = frame.png
            words.value = f'<div style="line-height:1.4">{html.escape(setting + frame.regime)}</div>'

        def button(preset: str | None) -> Any:
            def press(_: Any) -> None:
                chosen[0], before = preset, slider.value
                slider.value = self.presets.get(preset or "", {}).get(self.parameter, self.start)
                if slider.value == before:
                    redraw()

            control = widgets.Button(description=(preset or "Reset").replace("_", " "), layout={"width": "auto"})
            control.on_click(press)
            return control

        slider.observe(redraw, "value")
        redraw()
        reached = [name for name, values in self.presets.items() if low <= values.get(self.parameter, low) <= high]
        buttons = widgets.HBox([*map(button, reached), button(None)], layout={"flex_flow": "row wrap"})
        return widgets.VBox([slider, buttons, picture, words])

    def _ipython_display_(self) -> None:
        frame, symbol = self.frame(self.start), symbol_text(self.parameter)
        caption = (
            f"Still frame at {symbol} = {self.start:g}. In JupyterLab, a slider here moves {symbol} "
            f"from {self.range[0]:g} to {self.range[1]:g}."
        )
        if in_live_notebook():
            _show_with_still(self.widget(), frame, caption)
        else:
            show_picture(frame.png, caption, WIDTH)
            say(frame.regime)


def _show_with_still(controls: Any, frame: Frame, caption: str) -> None:
    """The controls, and a still that shows in their absence. A widget dies with its kernel, unlike a picture."""
    name = f"foodchain-{controls.model_id}"
    controls.add_class(f"{name}-live")
    view = {"version_major": 2, "version_minor": 0, "model_id": controls.model_id}
    display({"application/vnd.jupyter.widget-view+json": view, "text/plain": "Run this cell for a slider."}, raw=True)
    picture = base64.b64encode(frame.png).decode()
    still = _STILL.format(
        name=name, picture=picture, width=WIDTH, caption=html.escape(caption), words=html.escape(frame.regime)
    )
    bundle = {"text/html": still, "image/png": picture, "text/plain": f"{caption} {frame.regime}"}
    display(bundle, raw=True)
