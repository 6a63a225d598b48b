"""The committed ledger is what the checks give, and each kind of check can fail."""

import pytest

import foodchain as fc
from foodchain.papers.claims import read_claims
from foodchain.paths import CLAIMS, MODELS

HEAD = """
[paper]
key = "test"
citation = "A test"
model = "{model}"
own_parameters = {own}
[points]
E3 = {{ without = [] }}
hopf = {{ bifurcation = "hopf", vary = {{ H = [0.1, 0.2] }} }}
[[claim]]
id = "a"
where = "here"
statement = "a statement"
"""


@pytest.fixture
def verdict(tmp_path):
    def run(lines, model="mangrove", own="false"):
        (tmp_path / "claims.toml").write_text(HEAD.format(model=model, own=own) + lines)
        return fc.check_claims(tmp_path / "claims.toml").rows[0].verdict

    return run


def test_committed_ledger_is_what_the_checks_give():
    assert fc.check_claims().rows == fc.ledger().rows


def test_every_number_of_the_bercia_papers_is_reproduced():
    numbers = {claim.id for file in CLAIMS.glob("bercia*") for claim in read_claims(file) if claim.check == "number"}
    assert len(numbers) >= 35
    assert {row.verdict for row in fc.ledger().rows if row.id in numbers} == {"reproduced"}


def test_model_file_holds_the_published_values():
    published = {"K": 1, "alpha": 1.2, "r": 0.3, "D1": 0.2, "mu": 0.1, "X0": 1, "b": 0.66, "H": 0.11}
    assert fc.load("mangrove").parameters == published


@pytest.mark.parametrize(
    ("printed", "expected"),
    [("0.112115", "reproduced"), ("0.112116", "reproduced"), ("0.112114", "corrected"), ("0.1121150", "corrected")],
)
def test_a_number_holds_within_one_unit_of_its_last_digit(verdict, printed, expected):
    assert verdict(f'check = "number"\nvalue = "hopf_H"\nprinted = "{printed}"') == expected


def test_a_wrong_model_coefficient_changes_the_verdict(verdict, tmp_path):
    text = (MODELS / "mangrove.toml").read_text("utf-8")
    (tmp_path / "wrong.toml").write_text(text.replace("- D1*y", "- 1.001*D1*y"), "utf-8")
    assert verdict('check = "number"\nvalue = "hopf_H"\nprinted = "0.112115"', model="wrong.toml") == "corrected"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('check = "inequality"\nholds = "H < hopf_H < r"', "reproduced"),
        ('check = "inequality"\nholds = ["H < r", "hopf_H < H < r"]', "refuted"),
        ('check = "inequality"\nholds = "E3_z > 0"\nset = { H = 0.2 }', "refuted"),
        ('check = "orbit"\nt = 20000\nends = "equilibrium"\nset = { H = 0.13 }', "reproduced"),
        ('check = "orbit"\nt = 20000\nends = "cycle"\nset = { H = 0.13 }', "refuted"),
        ('check = "orbit"\nt = 20000\nends = "equilibrium"\nset = { H = 0.2 }', "refuted"),
    ],
)
def test_checks_pass_and_fail(verdict, lines, expected):
    assert verdict(lines) == expected


def test_our_own_parameters_only_illustrate(verdict):
    assert verdict('check = "inequality"\nholds = "E3_z > 0"', own="true") == "illustrated"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('check = "nunber"', "Did you mean 'number'"),
        ('check = "number"\nvalue = "E3_x"\nprinted = 0.50', "in quotes"),
        ('check = "inequality"\nholds = "H < r"\nverdict = "reproduced"', "unknown key 'verdict'"),
    ],
)
def test_bad_claims_are_refused(verdict, lines, message):
    with pytest.raises(fc.InputError, match=message):
        verdict(lines)
