"""Continuation, with no knowledge of models: the steps, Newton's method, and the zeros of test functions."""
