"""`make site`: gather the README, the manual and the executed notebooks, and run Sphinx on them."""

import base64
import dataclasses
import inspect
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

import foodchain as fc
from foodchain.paths import COMPENDIUM
from foodchain.tables import Tabular

SOURCE, SITE = COMPENDIUM / "build" / "site-source", COMPENDIUM / "build" / "site"


def chapter(path: Path) -> None:
    """A notebook with each picture and the caption after it as one figure, and its long cells folded."""
    notebook = nbformat.read(path, 4)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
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
        options = ":members:\n   :undoc-members:\n   :exclude-members: table\n\n"
        return f".. autoclass:: {name}{bare}\n   {options}"

    def section(title: str, entries: list[str]) -> str:
        return f"{title}\n{'-' * len(title)}\n\n{''.join(entries)}"

    public = {name: getattr(fc, name) for name in fc.__all__ if name not in ("plot", "policy")}
    import_module("foodchain.policy")  # so that its results are among those listed
    modules = [module for name, module in sorted(sys.modules.items()) if name.startswith("foodchain.")]
    classes = {c for module in modules for c in vars(module).values() if inspect.isclass(c) and issubclass(c, Tabular)}
    results = sorted(classes - {Tabular, fc.Model}, key=lambda result: result.__name__)
    return "API reference\n=============\n\n" + "".join(
        [
            section("foodchain", [entry(thing, f"foodchain.{name}") for name, thing in public.items()]),
            section("foodchain.plot", [entry(None, f"foodchain.display.plot.{name}") for name in fc.plot.__all__]),
            section("foodchain.policy", [entry(None, f"foodchain.policy.{name}") for name in fc.policy.__all__]),
            section("Results", [entry(result, f"{result.__module__}.{result.__name__}") for result in results]),
        ]
    )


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
    for path in notebooks:
        chapter(path)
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
