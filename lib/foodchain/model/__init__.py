"""Models: from the text of a file to SymPy equations and their numerical derivatives."""
