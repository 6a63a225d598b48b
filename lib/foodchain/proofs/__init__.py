"""Theorems about one model, by interval arithmetic. All that a proof rests on is in this folder."""
