"""The checks between a search and its result. A search only proposes: these decide, on the equations as typed.

`forms.py` checks what is derived from a model, and the other modules one kind of result each.
"""
