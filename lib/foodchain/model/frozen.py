"""Containers that cannot be changed, so that a model can be shared."""

from typing import Any, NoReturn

from foodchain.model.algebra import Array


class FrozenDict(dict):
    """A dictionary that refuses changes. Unlike a mapping proxy, it pickles and is JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a model never changes. Make another with with_parameters or fc.define.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple:
        return FrozenDict, (dict(self),)


def read_only(array: Array) -> Array:
    """The same array, closed to writing."""
    array.flags.writeable = False
    return array
