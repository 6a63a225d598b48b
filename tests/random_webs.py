"""Food webs drawn at random, as text for the library and as plain NumPy that shares nothing with it."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import foodchain as fc

# Intake per predator, of prey n by predators m, with half-saturation b.
RESPONSES = {
    "holling_1": ("{n}/{b}", lambda n, m, b, h: n / b),
    "holling_2": ("{n}/({b} + {n})", lambda n, m, b, h: n / (b + n)),
    "holling_3": ("{n}^2/({b}^2 + {n}^2)", lambda n, m, b, h: n * n / (b * b + n * n)),
    "beddington": ("{n}/({b} + {n} + 0.3*{m})", lambda n, m, b, h: n / (b + n + 0.3 * m)),
    "hill": ("{n}^h/({b}^h + {n}^h)", lambda n, m, b, h: n**h / (b**h + n**h)),
}


@dataclass(frozen=True)
class Web:
    """Species 0 is a plant of capacity K. Each link is (prey, predator, response, attack, half-saturation, yield)."""

    deaths: tuple
    crowding: tuple
    links: tuple
    K: float
    h: float

    @property
    def size(self):
        return len(self.deaths)

    def model(self, names=None, units=None, order=None, pace=1.0):
        """The web for the library. A state is `units` times the density, and time runs `pace` times as fast."""
        names, units = names or [f"n{i}" for i in range(self.size)], units or [1.0] * self.size
        n = [name if unit == 1 else f"({name}/{unit!r})" for name, unit in zip(names, units)]
        terms = [[f"-{d!r}*{x} - {c!r}*{x}^2"] for d, c, x in zip(self.deaths, self.crowding, n)]
        terms[0] = [f"{n[0]}*(1 - {n[0]}/K)"]
        for i, j, response, attack, b, gain in self.links:
            flow = f"{attack!r}*{n[j]}*" + RESPONSES[response][0].format(n=n[i], m=n[j], b=repr(b))
            terms[i].append(f"- {flow}")
            terms[j].append(f"+ {gain!r}*{flow}")
        order = order or range(self.size)
        equations = {names[i]: f"{pace * units[i]!r}*({' '.join(terms[i])})" for i in order}
        return fc.define(equations, {"K": self.K, "h": self.h}, initial={names[i]: 0.3 * units[i] for i in order})

    def rates(self, n, K=None):
        out = -np.array(self.deaths) * n - np.array(self.crowding) * n * n
        out[0] = n[0] * (1 - n[0] / (K or self.K))
        for i, j, response, attack, b, gain in self.links:
            flow = attack * n[j] * RESPONSES[response][1](n[i], n[j], b, self.h)
            out[i] -= flow
            out[j] += gain * flow
        return out

    def eigenvalues(self, n, K=None):
        """By a complex step, with the absent all but absent, since n^h has no derivative on the other side of zero."""
        n = np.maximum(n, 1e-100)
        columns = [self.rates(n + 1e-20j * n * unit, K).imag / (1e-20 * x) for x, unit in zip(n, np.eye(self.size))]
        return np.linalg.eigvals(np.transpose(columns))

    def orbit(self, t, start, K=None, samples=4001):
        """In logarithms, which are held above -250 so that a lost species does not underflow."""

        def per_head(_, u):
            n = np.exp(np.clip(u, -250, 50))
            return self.rates(n, K) / n

        run = solve_ivp(per_head, (0, t), np.log(start), "LSODA", np.linspace(0, t, samples), rtol=1e-9, atol=1e-9)
        return np.exp(run.y.T)


def drawn(seed):
    """Two to five species. Consumers live up to a hundred times as slowly as the plant, or three times as fast."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{low * (high / low) ** random.random():.3g}")

    size, links = int(random.integers(2, 6)), []
    paces = [1.0, *(between(0.01, 3) for _ in range(size - 1))]
    for j in range(1, size):
        for i in random.choice(j, min(j, 1 + (random.random() < 0.3)), replace=False).tolist():
            response, gain = str(random.choice(list(RESPONSES))), between(0.3, 0.9)
            links.append((i, j, response, float(f"{paces[j] * between(1.5, 8) / gain:.3g}"), between(0.1, 2), gain))
    crowding = [float(f"{pace * between(0.001, 0.3):.3g}") for pace in paces]
    return Web(tuple(paces), tuple(crowding), tuple(links), between(0.5, 5), between(1.1, 3))


WEBS = st.integers(0, 2**32 - 1).map(drawn)
