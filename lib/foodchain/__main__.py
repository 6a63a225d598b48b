"""`python -m foodchain` is the `foodchain` command."""

from foodchain.cli.main import run

run()
