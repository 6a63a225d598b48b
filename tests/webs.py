"""Large webs with answers that do not come from the library."""

import numpy as np
from scipy.optimize import nnls

import foodchain as fc


def competitors(n, seed=0):
    """x' = x (r - A x), and A. It is symmetric and positive definite, so one community attracts every orbit."""
    diets = np.random.default_rng(seed).uniform(0, 1, (n, n)) ** 6
    diets /= np.linalg.norm(diets, axis=1, keepdims=True)
    A = (0.9 * diets @ diets.T + 0.1 * np.eye(n)).round(4)
    losses = ("".join(f" - {a}*x{j}" for j, a in enumerate(row)) for row in A)
    return {f"x{i}": f"x{i}*({1 if i else 'r'}{loss})" for i, loss in enumerate(losses)}, A


def web(n, seed=0):
    rates, A = competitors(n, seed)
    return fc.define(rates, {"r": 1}, initial=dict.fromkeys(rates, 0.1)), A


def community(A, r=1.0):
    """It minimises x·Ax/2 - r·x over x ≥ 0."""
    root = np.linalg.cholesky(A)
    return nnls(root.T, np.linalg.solve(root, np.append(r, np.ones(len(A) - 1))))[0]


def as_file(n):
    lines = (f'{name} = "{rate}"' for name, rate in competitors(n)[0].items())
    return "\n".join(["[parameters]", "r = 1", "[equations]", *lines])
