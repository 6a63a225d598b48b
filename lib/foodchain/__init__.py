"""Food-chain dynamics from the equations.

>>> import foodchain as fc
>>> model = fc.load("mangrove").with_parameters(b=0.9)
>>> round(fc.bifurcations(model, H=(0.1, 0.29)).of_kind("hopf")[0].value, 6)
0.172012
"""

import gc
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from foodchain import policy
    from foodchain.analysis.bifurcations import bifurcations
    from foodchain.analysis.delay import CriticalDelays, Crossing, characteristic_roots, critical_delays
    from foodchain.analysis.diagrams import Bifurcation, BifurcationCurve, Branch, Diagram
    from foodchain.analysis.equilibria import Equilibria, Equilibrium, equilibria
    from foodchain.analysis.noise import Spectrum, Variances, spectrum, variances
    from foodchain.analysis.plane import Plane, Region, bifurcation_curves
    from foodchain.analysis.stability import RouthHurwitz
    from foodchain.budgets import budget
    from foodchain.display import plot
    from foodchain.display.explorers import explore
    from foodchain.display.lessons import attempt, change_notice, expect, from_cell, side_by_side, span, stable_states
    from foodchain.display.prose import say, typeset
    from foodchain.display.sliders import Explorer
    from foodchain.display.studies import Study, own_model, study
    from foodchain.dynamics.basins import Basins, basins
    from foodchain.dynamics.chaos import OrbitDiagram, orbit_diagram, poincare
    from foodchain.dynamics.cycle_curves import cycle_curves
    from foodchain.dynamics.cycle_diagram import CycleBranch, CycleDiagram, cycles
    from foodchain.dynamics.cycles import Cycle, Cycles, find_cycles
    from foodchain.dynamics.exponents import Lyapunov, lyapunov
    from foodchain.errors import ComputationError, InputError, InternalError, ResultWarning
    from foodchain.model.definition import define
    from foodchain.model.files import load
    from foodchain.model.model import Model
    from foodchain.papers.ledger import Ledger, check_claims, ledger
    from foodchain.policy.harvest import Optimum, optimum
    from foodchain.policy.pontryagin import Candidate, hamiltonian
    from foodchain.proofs.theorems import Proof, prove
    from foodchain.simulation.batches import final_states
    from foodchain.simulation.ensembles import Ensemble, simulate_noise
    from foodchain.simulation.fate import Fate, fate
    from foodchain.simulation.orbits import Orbit, simulate
    from foodchain.status import Status
    from foodchain.tables import Table

# A name is imported when first used. All of them take seconds, which a command that needs few should not pay.
_HOMES = {
    "analysis.bifurcations": "bifurcations",
    "analysis.delay": "characteristic_roots critical_delays CriticalDelays Crossing",
    "analysis.diagrams": "Bifurcation BifurcationCurve Branch Diagram",
    "analysis.equilibria": "equilibria Equilibria Equilibrium",
    "analysis.noise": "spectrum variances Spectrum Variances",
    "analysis.plane": "bifurcation_curves Plane Region",
    "analysis.stability": "RouthHurwitz",
    "budgets": "budget",
    "display.explorers": "explore",
    "display.lessons": "attempt change_notice expect from_cell side_by_side span stable_states",
    "display.prose": "say typeset",
    "display.sliders": "Explorer",
    "display.studies": "own_model study Study",
    "dynamics.basins": "basins Basins",
    "dynamics.chaos": "orbit_diagram poincare OrbitDiagram",
    "dynamics.cycle_curves": "cycle_curves",
    "dynamics.cycle_diagram": "cycles CycleBranch CycleDiagram",
    "dynamics.cycles": "find_cycles Cycle Cycles",
    "dynamics.exponents": "lyapunov Lyapunov",
    "errors": "ComputationError InputError InternalError ResultWarning",
    "model.definition": "define",
    "model.files": "load",
    "model.model": "Model",
    "papers.ledger": "check_claims ledger Ledger",
    "policy.harvest": "optimum Optimum",
    "policy.pontryagin": "hamiltonian Candidate",
    "proofs.theorems": "prove Proof",
    "simulation.batches": "final_states",
    "simulation.ensembles": "simulate_noise Ensemble",
    "simulation.fate": "fate Fate",
    "simulation.orbits": "simulate Orbit",
    "status": "Status",
    "tables": "Table",
}
_MODULES = {"plot": "display.plot", "policy": "policy"}
__all__ = sorted([*" ".join(_HOMES.values()).split(), *_MODULES])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("foodchain")
    if name not in __all__:
        raise AttributeError(f"module 'foodchain' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names.split()), None)
    if is_collecting := (path := f"foodchain.{home or _MODULES[name]}") not in sys.modules and gc.isenabled():
        gc.disable()  # importing SymPy and SciPy makes many objects and no garbage
    try:
        module = import_module(path)
    finally:
        if is_collecting:
            gc.enable()
    return getattr(module, name) if home else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
