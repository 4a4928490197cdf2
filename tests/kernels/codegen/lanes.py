"""Runs an expression of x and y as a lane-wise program."""

import ctypes

import numpy as np

import mediaepi as me
from mediaepi.compiler import tapes
from mediaepi.model.model import system_of
from mediaepi_kernels.codegen.tape import LANES, Place


def vector_function(text):
    system = system_of(me.Model({"x": text, "y": 0}))
    inputs = {node: Place(0, slot) for slot, node in enumerate(system.states)}
    library = tapes.load(tapes.record(inputs, [(system.drift[0], Place(0, 2))], banks=1, lanewise=True))
    kernel = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("kernel"))

    def call(x, y=0.0):
        x, y = np.broadcast_arrays(x, y)
        blocks = -(-x.size // LANES)
        rows = np.stack([np.resize(v, (blocks, LANES)) for v in (x, y, y)], axis=1).astype(float)
        for block in rows:
            kernel(block.ctypes.data)
        return rows[:, 2].ravel()[: x.size].reshape(x.shape)

    call.library = library
    return call
