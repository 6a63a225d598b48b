"""pyproject.toml is the one list of dependencies; the conda file and the lock file follow it."""

import tomllib

import yaml
from packaging.requirements import Requirement

from foodchain.paths import COMPENDIUM

PROJECT = tomllib.loads((COMPENDIUM / "pyproject.toml").read_text("utf-8"))["project"]
WANTED = [Requirement(text) for text in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])]


def _for_intel_macs(wanted):
    return 'sys_platform == "darwin" and' in str(wanted.marker)


def test_conda_environment_lists_the_same_packages_and_bounds():
    *conda, through_pip = yaml.safe_load((COMPENDIUM / "environment.yml").read_text("utf-8"))["dependencies"]
    renamed = (text.replace("jupyter_client", "jupyter-client") for text in conda)
    listed = {*renamed, *through_pip["pip"]}
    extra = {f"python{PROJECT['requires-python']}", "pip", "--editable ."}
    # heyoka, a peer in the benchmarks, has wheels only for Linux, and the conda file cannot say so.
    everywhere = [wanted for wanted in WANTED if not _for_intel_macs(wanted) and wanted.name != "heyoka"]
    assert listed == {f"{wanted.name}{wanted.specifier}" for wanted in everywhere} | extra


def test_lock_file_pins_every_dependency_within_its_bounds():
    lines = (COMPENDIUM / "requirements.lock").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(str(pin.specifier).startswith("==") for pin in pins)
    for wanted in WANTED:
        versions = [str(pin.specifier)[2:] for pin in pins if pin.name == wanted.name]
        if _for_intel_macs(wanted):
            versions = [version for version in versions if version in wanted.specifier]
        assert versions and all(version in wanted.specifier for version in versions), wanted
