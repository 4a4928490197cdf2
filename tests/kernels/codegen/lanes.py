"""Runs an expression as a lane-wise program."""

import ctypes

import numpy as np

import mediaepi as me
from mediaepi.compiler import tapes
from mediaepi.model.model import system_of
from mediaepi_kernels.codegen.tape import LANES, Place


def vector_function(text):
    """Of x and y."""
    system = system_of(me.Model({"x": text, "y": 0}))
    function = lane_wise(system.drift[0], system.states)
    return lambda x, y=0.0: function(x, y)


def lane_wise(expression, leaves):
    inputs = {node: Place(0, slot) for slot, node in enumerate(leaves)}
    library = tapes.load(tapes.record(inputs, [(expression, Place(0, 0))], banks=1, lanewise=True))
    kernel = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("kernel"))

    def call(*args):
        args = np.broadcast_arrays(*args)
        size = args[0].size
        rows = np.stack([np.resize(x, (-(-size // LANES), LANES)) for x in args], axis=1).astype(float)
        for address in range(rows.ctypes.data, rows.ctypes.data + rows.nbytes, rows.strides[0]):
            kernel(address)
        return rows[:, 0].ravel()[:size].reshape(args[0].shape)

    call.library = library
    return call
