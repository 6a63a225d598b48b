"""CITATION.cff says what pyproject.toml and the page on provenance say."""

import tomllib

import yaml

from foodchain.paths import COMPENDIUM

CITATION = yaml.safe_load((COMPENDIUM / "CITATION.cff").read_text("utf-8"))


def test_the_title_version_and_licence_are_those_of_the_package():
    project = tomllib.loads((COMPENDIUM / "pyproject.toml").read_text("utf-8"))["project"]
    assert CITATION["title"] == project["name"]
    assert CITATION["version"] == project["version"]
    assert CITATION["license"] == project["license"]


def test_each_paper_is_cited_as_on_the_page_on_provenance():
    provenance = (COMPENDIUM / "docs" / "provenance.md").read_text("utf-8")
    assert CITATION["references"]
    for paper in CITATION["references"]:
        authors = " and ".join(f"{author['given-names']} {author['family-names']}" for author in paper["authors"])
        assert f"{authors}, *{paper['title']}*" in provenance
