"""The compendium's models written out again with SciPy alone, as a second method for what the notebooks say."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq
from scipy.special import lambertw

import foodchain as fc


def values(name, **changes):
    """A built-in model's numbers as attributes, with lambda as `pace`."""
    numbers = {"pace" if key == "lambda" else key: value for key, value in fc.load(name).parameters.items()}
    return SimpleNamespace(**numbers | changes)


def roots_of(function, low, high, count=2001):
    grid = np.linspace(low, high, count)
    signs = np.sign([function(x) for x in grid])
    return [brentq(function, grid[i], grid[i + 1], xtol=1e-14) for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)]


def orbit(growth, start, times, events=None, **options):
    """From the growth rates per head. It works in logarithms, so that no rare population is lost."""

    def rates(t, logs):
        return np.ravel(growth(t, *np.exp(logs.reshape(len(start), -1))))

    options = {"method": "LSODA", "rtol": 1e-9, "atol": 1e-9} | options
    return solve_ivp(rates, (0, times[-1]), np.log(start).ravel(), t_eval=times, events=events, **options)


def states(growth, start, times, **options):
    return np.exp(orbit(growth, start, times, **options).y)


def late_peaks(growth, start, t, state):
    """The times and heights of one state's peaks in the last third of a run."""

    def peak(time, logs):
        return growth(time, *np.exp(logs))[state]

    peak.direction = -1
    run = orbit(growth, start, [t], peak)
    late = run.t_events[0] > 2 * t / 3
    return run.t_events[0][late], np.exp(run.y_events[0][late, state])


def repeats_after(heights):
    """The least number of samples after which a series repeats, up to eight."""
    return next((n for n in range(1, 9) if np.allclose(heights[n:], heights[:-n], rtol=1e-3, atol=0)), None)


def cycle(growth, start, t, state):
    """The number of peaks in a period of the cycle that an orbit ends on, and that period."""
    times, heights = late_peaks(growth, start, t, state)
    peaks = repeats_after(heights)
    return peaks, times[-1] - times[-1 - peaks]


def mangrove(v):
    """The growth rates per head, with a monsoon and a closed season if `v` has a year."""

    def growth(t, x, y, z):
        supply, fishing = v.X0, v.H
        if hasattr(v, "year"):
            supply = v.X0 * (1 + v.monsoon * np.sin(2 * np.pi * t / v.year))
            fishing = v.H / (1 - v.closed) if (t / v.year - v.closing) % 1 >= v.closed else 0
        inhibition = np.exp(-v.alpha * x)
        return [
            (supply + v.mu * z) / x - 1 - inhibition * y,
            v.b * x * inhibition - v.D1 - z / (v.K + y),
            v.r * y / (v.K + y) - fishing,
        ]

    return growth


def window_edge(v, branch):
    """Detritus and detritivores without predators, and the harvesting rate at which predators just invade."""
    x = -lambertw(-v.alpha * v.D1 / v.b, branch).real / v.alpha
    y = v.b * (v.X0 - x) / v.D1
    return x, y, v.r * y / (v.K + y)


def mangrove_interior(v):
    y = v.H * v.K / (v.r - v.H)

    def predators(x):
        return (v.K + y) * (v.b * x * np.exp(-v.alpha * x) - v.D1)

    levels = roots_of(lambda x: v.X0 - x - x * np.exp(-v.alpha * x) * y + v.mu * predators(x), 0, 2 * v.X0, 201)
    return [np.array([x, y, predators(x)]) for x in levels if predators(x) > 0]


def leading_root(growth, point):
    """Of the Jacobian at an interior equilibrium, by complex steps."""
    slopes = np.transpose([np.imag(growth(0, *(point + 1e-20j * step))) / 1e-20 for step in np.eye(len(point))])
    return max(np.linalg.eigvals(point[:, None] * slopes), key=lambda root: (root.real, root.imag))


def mangrove_hopf(b, low, high):
    """The harvesting rate at the Hopf point, and the period there."""

    def root(H):
        v = values("mangrove", b=b, H=H)
        return leading_root(mangrove(v), *mangrove_interior(v))

    H = brentq(lambda H: root(H).real, low, high)
    return H, 2 * np.pi / root(H).imag


def leslie_gower(v):
    return lambda _, X, Y, Z: [
        v.rho * (1 - X / v.k) - v.a1 * Y,
        v.c * v.a1 * X - v.d - v.a2 * Z / (Y + v.b2),
        Z * (v.sigma - v.beta / (Y + v.b2)),
    ]


def hastings_powell(v, crowding=0.0):
    return lambda _, x, y, z: [
        1 - x - v.a1 * y / (1 + v.b1 * x),
        v.a1 * x / (1 + v.b1 * x) - v.a2 * z / (1 + v.b2 * y) - v.d1,
        v.a2 * y / (1 + v.b2 * y) - v.d2 - crowding * z,
    ]


def sundarban_rest(v):
    """The fullest equilibrium, which lacks effort if harvesting does not pay."""
    y = v.d2 / v.c3
    unharvested = (v.K - v.d3 * v.d1 / v.c2) / (v.alpha + v.beta * y - v.d3 * v.c1 / v.c2)
    x = min(v.gamma / (v.q * (v.p - v.sigma)), unharvested)
    z = (v.c1 * x - v.d1) / v.c2
    return x, y, z, (v.K + v.d3 * z - x * (v.alpha + v.beta * y)) / (v.q * x)


def rent(v):
    x, _, _, E = sundarban_rest(v)
    return (v.p * v.q * x - v.gamma) * E


def sundarban_matrices(v):
    """The derivatives by the present and by the delayed state."""
    x, y, z, E = sundarban_rest(v)
    net = (v.p - v.sigma) * v.q
    present = [
        [-v.alpha - v.beta * y - v.q * E, -v.beta * x, v.d3, -v.q * x],
        [v.c1 * y, 0, -v.c2 * y, 0],
        [0, 0, -v.d2, 0],
        [v.pace * net * E, 0, 0, v.pace * (net * x - v.gamma)],
    ]
    delayed = np.zeros((4, 4))
    delayed[2, 1:3] = v.c3 * z, v.c3 * y
    return np.array(present), delayed


def sundarban_polynomials(v):
    """X and Y of the characteristic equation X(μ) + Y(μ) exp(-μτ) = 0."""
    present, delayed = sundarban_matrices(v)
    X = np.poly1d(np.poly(present))
    return X, np.poly1d(np.poly(present + delayed)) - X


def delay_margin(v):
    X, Y = sundarban_polynomials(v)
    frequencies = roots_of(lambda w: abs(X(1j * w)) - abs(Y(1j * w)), 1e-3, 20, 401)
    return min((np.angle(-Y(1j * w) / X(1j * w)) % (2 * np.pi) / w for w in frequencies), default=np.inf)


def linear_variances(v):
    """Without delay."""
    strengths = np.array([v.eta1, v.eta2, v.eta3, v.eta4])
    return np.diag(solve_continuous_lyapunov(sum(sundarban_matrices(v)), -np.diag(strengths**2)))


def optimal_tax(**changes):
    """The root of the singular-path equation, with the costates in turn."""

    def residual(sigma):
        v = values("sundarban", **changes | {"sigma": sigma})
        x, y, z, E = sundarban_rest(v)
        m_y = (sigma * (v.K + v.d3 * z) + x * (sigma * v.delta - E * v.p * v.q)) / (v.c1 * x * y)
        m_z = (sigma * v.beta * x + m_y * v.delta) / (v.c3 * z)
        return v.delta * m_z - sigma * v.d3 + m_y * v.c2 * y

    price = changes.get("p", 5)
    (sigma,) = roots_of(residual, price - 5.9, price - 1.25, 201)
    return sigma
