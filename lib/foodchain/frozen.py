"""Containers that cannot be changed, so that models and results can be shared."""

from typing import Any, NoReturn

import numpy as np


class FrozenDict(dict):
    """A dictionary that refuses changes. Unlike a mapping proxy, it pickles and is JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("models and results never change. Use with_parameters, or change a copy: dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple:
        return FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    """A view of an array that is closed to writing, and likewise a dictionary and the arrays in it or in a tuple."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    elif type(value) in (dict, FrozenDict):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    elif type(value) is tuple and value and isinstance(value[0], np.ndarray):
        return tuple(map(frozen, value))
    return value
