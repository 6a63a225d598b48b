"""Gives the kernels that nbval starts sockets of their own, so that parallel runs cannot collide."""

import tempfile

import nbval.kernel
from jupyter_client.manager import KernelManager

from foodchain.running.execution import own_sockets

SOCKETS = tempfile.TemporaryDirectory()
nbval.kernel.KernelManager = lambda **options: KernelManager(**own_sockets(SOCKETS.name), **options)
