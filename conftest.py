"""Settings for every test process. Each kernel of nbval gets its own sockets, so that parallel runs cannot collide."""

import gc
import tempfile

import nbval.kernel
from jupyter_client.manager import KernelManager

from foodchain.running.execution import own_sockets

gc.set_threshold(100_000)  # SymPy keeps millions of objects, which each collection walks

SOCKETS = tempfile.TemporaryDirectory()
nbval.kernel.KernelManager = lambda **options: KernelManager(**own_sockets(SOCKETS.name), **options)
