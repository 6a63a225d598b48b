"""Orbits of ordinary, delayed and noisy models."""
