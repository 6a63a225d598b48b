"""The sliders in a real JupyterLab, dragged with the mouse."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from foodchain.paths import COMPENDIUM, NOTEBOOKS


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The address of a JupyterLab on loopback, serving a copy of the notebooks."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(NOTEBOOKS, home / "notebooks")
    settings = home / "config" / "lab" / "user-settings" / "@jupyterlab"
    for name, values in {
        "notebook-extension/tracker": {"windowingMode": "none"},
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    }.items():
        (settings / name).parent.mkdir(parents=True)
        (settings / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    folders = {f"JUPYTER_{kind}_DIR": str(home / kind.lower()) for kind in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    command += [f"--IdentityProvider.token={token}", "--LabApp.expose_app_in_browser=True"]
    command += ["--LabApp.extension_manager=readonly"]
    with subprocess.Popen(
        command, cwd=home / "notebooks", env=os.environ | folders, stderr=subprocess.DEVNULL
    ) as server:
        try:
            while not (announced := [file for file in home.glob("runtime/jpserver-*.json") if file.stat().st_size]):
                assert server.poll() is None, "JupyterLab did not start"
                time.sleep(0.2)
            yield f"http://127.0.0.1:{json.loads(announced[0].read_text())['port']}/lab/tree/{{}}?reset&token={token}"
        finally:
            server.terminate()


@pytest.mark.long
@pytest.mark.parametrize(
    ("notebook", "before", "share", "after"),
    [
        ("04_hopf", "equilibrium is unstable", 0.45, "equilibrium is stable"),
        ("05_delay_model", "equilibrium is stable", 0.8, "equilibrium is unstable"),
        ("07_optimal_tax", "equilibrium is stable", 0.98, "no coexistence equilibrium"),
    ],
)
def test_dragging_across_the_threshold_changes_picture_and_regime(page, lab, notebook, before, share, after):
    page.goto(lab.format(f"{notebook}.ipynb"))
    idle = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    page.wait_for_function(idle)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    complaints = page.locator(".jp-OutputArea [data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    assert not [text for text in complaints if "Traceback" in text or "Warning" in text], complaints
    panel = page.locator(".widget-vbox", has=page.locator(".foodchain-regime")).first
    regime, picture, handle = (panel.locator(name) for name in (".foodchain-regime", "img", ".noUi-handle"))
    expect(regime).to_contain_text(before, timeout=60_000)
    panel.scroll_into_view_if_needed()
    handle.hover()
    first, size, track = picture.screenshot(), panel.bounding_box(), panel.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"], steps=30)
    page.mouse.up()
    expect(regime).to_contain_text(re.compile(after), timeout=60_000)
    page.wait_for_function(idle)
    assert picture.screenshot() != first and panel.bounding_box() == size
    page.screenshot(path=COMPENDIUM / "build" / "screenshots" / f"{notebook}.png")
    panel.get_by_role("button", name="Reset").click()
    expect(regime).to_contain_text(before, timeout=60_000)
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")  # or leaving the page asks about changes
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
