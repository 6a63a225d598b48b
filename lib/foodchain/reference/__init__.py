"""The equations as they were typed, and a plain evaluator for them. Start with `evaluator.py`.

Every check of a result ends here, so this folder imports nothing that finds results: no SymPy, and no compiler.
"""
