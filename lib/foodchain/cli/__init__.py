"""The `foodchain` command."""
