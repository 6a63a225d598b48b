"""Food-chain dynamics from the equations.

>>> import foodchain as fc
>>> model = fc.load("mangrove").with_parameters(b=0.9)
>>> round(fc.bifurcations(model, H=(0.1, 0.29)).of_kind("hopf")[0].value, 6)
0.172012
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from foodchain.analysis.bifurcations import bifurcations
from foodchain.analysis.delay import characteristic_roots, critical_delays
from foodchain.analysis.equilibria import equilibria
from foodchain.analysis.harvest import hamiltonian, optimum
from foodchain.analysis.noise import spectrum, variances
from foodchain.analysis.plane import bifurcation_curves
from foodchain.dynamics.basins import basins
from foodchain.dynamics.chaos import lyapunov, orbit_diagram, poincare
from foodchain.dynamics.cycle_diagram import cycles
from foodchain.dynamics.cycles import find_cycles
from foodchain.errors import ComputationError, InputError, ResultWarning
from foodchain.model.definition import define
from foodchain.model.files import load
from foodchain.model.model import Model
from foodchain.papers.ledger import check_claims, ledger
from foodchain.simulation.batches import final_states
from foodchain.simulation.ensembles import simulate_noise
from foodchain.simulation.fate import fate
from foodchain.simulation.orbits import simulate
from foodchain.tables import Table

if TYPE_CHECKING:
    from foodchain.display import plot
    from foodchain.display.explorers import explore
    from foodchain.display.prose import from_cell, say, typeset

__all__ = [
    "ComputationError",
    "InputError",
    "Model",
    "ResultWarning",
    "Table",
    "basins",
    "bifurcation_curves",
    "bifurcations",
    "characteristic_roots",
    "check_claims",
    "critical_delays",
    "cycles",
    "define",
    "equilibria",
    "explore",
    "fate",
    "final_states",
    "find_cycles",
    "from_cell",
    "hamiltonian",
    "ledger",
    "load",
    "lyapunov",
    "optimum",
    "orbit_diagram",
    "plot",
    "poincare",
    "say",
    "simulate",
    "simulate_noise",
    "spectrum",
    "typeset",
    "variances",
]

# Matplotlib and IPython take a second to import, which a script that only computes should not pay.
_DISPLAY = {"explore": "explorers", "from_cell": "prose", "say": "prose", "typeset": "prose"}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("foodchain.display.plot")
    if name in _DISPLAY:
        return getattr(import_module(f"foodchain.display.{_DISPLAY[name]}"), name)
    raise AttributeError(f"module 'foodchain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
