"""What orbits do in each part of a plane of two parameters."""

import numpy as np
from scipy import ndimage

from foodchain.analysis.equilibria import equilibria
from foodchain.analysis.plane import Plane, Region
from foodchain.budgets import OutOfTime, require_time
from foodchain.dynamics.attractors import beside, natural_period, settled
from foodchain.dynamics.responses import require_period
from foodchain.dynamics.verdicts import of_fate
from foodchain.errors import ComputationError, InputError, InternalError, quietly
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.model.variants import analysed, driven
from foodchain.simulation.fate import Fate
from foodchain.status import from_error, out_of_time
from foodchain.tables import as_text
from foodchain.tolerances import ROUGH

_PIXELS, _LEAST_ROOM = 200, 3  # across the box, and around a place that is named
_MOST_PLACES = 14
_WORDS = {"equilibrium": "steady", "cycle": "cycling", "irregular": "irregular", "blow-up": "blow-up"}
_WORDS |= dict.fromkeys(("damped", "growing"), "oscillating")  # on its way to a cycle, or to rest


def named_regions(plane: Plane, notes: list[str]) -> tuple[Region, ...]:
    """One name for each part between the curves, from an orbit at the place that lies deepest inside it."""
    low, high = np.transpose(list(plane.ranges.values()))
    free = np.pad(np.ones((_PIXELS - 2,) * 2, dtype=bool), 1)
    for curve in plane.curves:
        points = (np.transpose(list(curve.parameters.values())) - low) / (high - low) * (_PIXELS - 1)
        dense = np.linspace(points[:-1], points[1:], _PIXELS).reshape(-1, 2)
        free[tuple(np.clip(dense.round(), 0, _PIXELS - 1).astype(int).T)] = False
    room = ndimage.distance_transform_edt(free)
    parts, count = ndimage.label(room > 2)  # closes the gap that a curve leaves short of its end
    deepest = sorted(ndimage.maximum_position(room, parts, range(1, count + 1)), key=lambda pixel: -room[pixel])
    regions, has_folds = list[Region](), any(curve.kind == "cycle-fold" for curve in plane.curves)
    for pixel in (pixel for pixel in deepest[:_MOST_PLACES] if room[pixel] >= _LEAST_ROOM):
        place = dict(zip(plane.ranges, (low + (high - low) * np.divide(pixel, _PIXELS - 1)).tolist()))
        try:
            with quietly():
                name = _behaviour(plane.model.with_parameters(place), has_folds)
            regions += [Region(name, place)] if name else []
        except OutOfTime:
            notes.append(out_of_time("Not every region is named"))
            break
        except InternalError:
            raise
        except (ComputationError, InputError) as error:
            notes.append(from_error(f"The region around {as_text(place, 3)} is not named", error))
    return tuple(regions)


def _ending(model: Model, start: Array, period: float) -> Fate:
    """What an orbit does in the end. A cycle must pass the verifier, as a region has no other way to show a doubt."""
    orbit, ending = settled(model, start, period)
    if ending.kind == "cycle" and not (verdict := of_fate(orbit, ending)).is_confirmed:
        require_time()
        raise ComputationError(f"an orbit seems to cycle, but {verdict.reason}.")
    return ending


def _behaviour(model: Model, has_folds: bool) -> str | None:
    """The fate of an orbit from beside the fullest equilibrium. It is a collapse if that loses a population."""
    if (model := analysed(model)).system.is_timed:
        return _under_forcing(model)
    main = (found := equilibria(model)).main
    if main and main.stable:
        # Beside a fold of cycles, a stable one can surround the equilibrium.
        far = has_folds and _ending(model, beside(model, main, 0.9), natural_period(model, main))
        return "steady" + " or cycling" * bool(far and far.kind == "cycle") + _without(main.absent)
    ending = _ending(model, beside(model, main, 0.02), natural_period(model, main))
    if main and set(ending.lost) - set(main.absent) and ending.kind in _WORDS:
        return f"collapse: {', '.join(ending.lost)} lost"
    # An orbit that leaves an unstable state very slowly only seems to be at rest.
    if ending.kind not in _WORDS or (
        ending.kind == "equilibrium" and all(point.stable is False for point in found.without(*ending.lost))
    ):
        return None
    return _WORDS[ending.kind] + _without(ending.lost)


def _under_forcing(model: Model) -> str | None:
    period = require_period(model)
    ending = _ending(model, beside(model, equilibria(driven(model)).main, 0.02), period)
    if ending.period and abs((repeats := ending.period / period) - round(repeats)) < ROUGH:
        return ("follows the forcing" if round(repeats) == 1 else f"{round(repeats)} periods") + _without(ending.lost)
    return _WORDS[ending.kind] + _without(ending.lost) if ending.kind in _WORDS else None


def _without(names: tuple[str, ...]) -> str:
    return f" without {', '.join(names)}" * bool(names)
