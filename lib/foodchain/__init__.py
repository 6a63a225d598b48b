"""Food-chain dynamics from the equations.

>>> import foodchain as fc
>>> model = fc.load("mangrove").with_parameters(b=0.9)
>>> round(fc.bifurcations(model, H=(0.1, 0.29)).of_kind("hopf")[0].value, 6)
0.172012
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from foodchain import policy
    from foodchain.analysis.bifurcations import bifurcations
    from foodchain.analysis.delay import characteristic_roots, critical_delays
    from foodchain.analysis.equilibria import equilibria
    from foodchain.analysis.harvest import optimum
    from foodchain.analysis.noise import spectrum, variances
    from foodchain.analysis.plane import bifurcation_curves
    from foodchain.analysis.pontryagin import hamiltonian
    from foodchain.budgets import budget
    from foodchain.display import plot
    from foodchain.display.explorers import explore
    from foodchain.display.prose import from_cell, say, typeset
    from foodchain.dynamics.basins import basins
    from foodchain.dynamics.chaos import orbit_diagram, poincare
    from foodchain.dynamics.cycle_curves import cycle_curves
    from foodchain.dynamics.cycle_diagram import cycles
    from foodchain.dynamics.cycles import find_cycles
    from foodchain.dynamics.exponents import lyapunov
    from foodchain.errors import ComputationError, InputError, ResultWarning
    from foodchain.model.definition import define
    from foodchain.model.files import load
    from foodchain.model.model import Model
    from foodchain.papers.ledger import check_claims, ledger
    from foodchain.proofs.theorems import prove
    from foodchain.simulation.batches import final_states
    from foodchain.simulation.ensembles import simulate_noise
    from foodchain.simulation.fate import fate
    from foodchain.simulation.orbits import simulate
    from foodchain.tables import Table

__all__ = [
    "ComputationError",
    "InputError",
    "Model",
    "ResultWarning",
    "Table",
    "basins",
    "bifurcation_curves",
    "bifurcations",
    "budget",
    "characteristic_roots",
    "check_claims",
    "critical_delays",
    "cycle_curves",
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
    "policy",
    "poincare",
    "prove",
    "say",
    "simulate",
    "simulate_noise",
    "spectrum",
    "typeset",
    "variances",
]

# A name is imported when first used. All of them take seconds, which a command that needs few should not pay.
_HOMES = {
    "analysis.bifurcations": "bifurcations",
    "analysis.delay": "characteristic_roots critical_delays",
    "analysis.equilibria": "equilibria",
    "analysis.harvest": "optimum",
    "analysis.pontryagin": "hamiltonian",
    "analysis.noise": "spectrum variances",
    "analysis.plane": "bifurcation_curves",
    "budgets": "budget",
    "display.explorers": "explore",
    "display.prose": "from_cell say typeset",
    "dynamics.basins": "basins",
    "dynamics.chaos": "orbit_diagram poincare",
    "dynamics.cycle_curves": "cycle_curves",
    "dynamics.cycle_diagram": "cycles",
    "dynamics.cycles": "find_cycles",
    "dynamics.exponents": "lyapunov",
    "errors": "ComputationError InputError ResultWarning",
    "model.definition": "define",
    "model.files": "load",
    "model.model": "Model",
    "papers.ledger": "check_claims ledger",
    "proofs.theorems": "prove",
    "simulation.batches": "final_states",
    "simulation.ensembles": "simulate_noise",
    "simulation.fate": "fate",
    "simulation.orbits": "simulate",
    "tables": "Table",
}
_MODULES = {"plot": "display.plot", "policy": "policy"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'foodchain' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names.split()), None)
    module = import_module(f"foodchain.{home or _MODULES[name]}")
    return getattr(module, name) if home else module


def __dir__() -> list[str]:
    return __all__
