"""Figures, prose and sliders for notebooks."""
