"""`make site`: gather the README, the manual and the executed notebooks, and run Sphinx on them."""

import base64
import dataclasses
import inspect
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import matplotlib
import nbformat
from frames import sliders
from nbformat.v4 import new_output
from sphinx.cmd.build import build_main

import foodchain as fc
from foodchain.paths import COMPENDIUM
from foodchain.progress import cores

SOURCE, SITE = COMPENDIUM / "build" / "site-source", COMPENDIUM / "build" / "site"


def chapter(path: Path) -> None:
    """A notebook with each picture and the caption after it as one figure, and its long cells folded."""
    notebook, drawn = nbformat.read(path, 4), sliders(path)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        if "book-slider" in cell.metadata.get("tags", ()):
            cell.outputs = [new_output("display_data", {"text/html": next(drawn)})]
        if cell.source.count("\n") > 6 and "show-input" not in cell.metadata.get("tags", ()):
            cell.metadata.tags = ["hide-input"]
        for i, output in reversed(list(enumerate(cell.outputs))):
            if "image/png" in output.get("data", {}):
                name = f"{path.stem}-{cell.id}-{i}.png"
                (SOURCE / "notebooks" / name).write_bytes(base64.b64decode(output.data["image/png"]))
                caption = cell.outputs.pop(i + 1).data["text/markdown"].strip("*")
                about = output.metadata["image/png"]
                figure = f"```{{figure}} {name}\n:alt: {about.alt}\n:width: {about.width}px\n\n{caption}\n```"
                output.data, output.metadata = {"text/markdown": figure}, {}
    nbformat.write(notebook, SOURCE / "notebooks" / path.name)


def reference() -> str:
    """The public names, then the kinds of result that they return."""

    def entry(thing: object, name: str) -> str:
        if not inspect.isclass(thing):
            return f".. autofunction:: {name}\n\n"
        bare = "()" if dataclasses.is_dataclass(thing) else ""
        options = ":members:\n   :undoc-members:\n   :exclude-members: table, range_formulas\n\n"
        return f".. autoclass:: {name}{bare}\n   {options}"

    def section(title: str, entries: list[str]) -> str:
        return f"{title}\n{'-' * len(title)}\n\n{''.join(entries)}"

    def part(module: object, path: str, are_classes: bool) -> list[str]:
        names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
        things = {name: getattr(module, name) for name in names}
        return [entry(x, f"{path}.{name}") for name, x in things.items() if inspect.isclass(x) == are_classes]

    sections = {
        "Functions": part(fc, "foodchain", False),
        "Figures: fc.plot": part(fc.plot, "foodchain.display.plot", False),
        "Harvesting: fc.policy": part(fc.policy, "foodchain.policy", False),
        "Models, results and errors": part(fc, "foodchain", True) + part(fc.policy, "foodchain.policy", True),
    }
    opening = (
        "Reference\n=========\n\nThe examples assume `import foodchain as fc`, and the tests run them. Every result "
        "shows itself as a table, and has `table()`, `to_dict()` and `to_pandas()`.\n\n"
    )
    return opening + "".join(section(*pair) for pair in sections.items())


def contents(caption: str, pages: list[str]) -> str:
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def main() -> int:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("figures", "data"):
        shutil.copytree(COMPENDIUM / folder, SOURCE / folder)
    shutil.copytree(COMPENDIUM / "docs", SOURCE / "docs", ignore=shutil.ignore_patterns("site"))
    (SOURCE / "notebooks").mkdir()
    notebooks = sorted((COMPENDIUM / "notebooks").glob("*.ipynb"))
    with ProcessPoolExecutor(cores(), get_context("spawn"), matplotlib.use, ("agg",)) as pool:
        list(pool.map(chapter, notebooks))
    readme = (COMPENDIUM / "README.md").read_text("utf-8")
    manual = re.findall(r"^\| \[.*?\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE)
    chapters = [f"00 Overview <notebooks/{notebooks[0].stem}>", *(f"notebooks/{path.stem}" for path in notebooks[1:])]
    navigation = contents("Notebooks", chapters) + contents("Manual", [*manual, "api"])
    (SOURCE / "index.md").write_text(readme + navigation, "utf-8")
    (SOURCE / "api.rst").write_text(reference(), "utf-8")
    options = [
        "--quiet",
        "--fail-on-warning",
        "--conf-dir",
        str(Path(__file__).parent),
        "--doctree-dir",
        str(SOURCE / ".doctrees"),
    ]
    status = build_main([*options, str(SOURCE), str(SITE)])
    print(f"Open {SITE / 'index.html'}" if status == 0 else "The book has warnings: see above.", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
