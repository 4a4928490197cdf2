"""A model's equations as a C function pointer. Here ctypes calls it, as any C library could."""

import ctypes

import numpy as np

import mediaepi as me

model = me.load("sirb_slow")
rhs = me.right_hand_side(model)

# void f(double t, const double *y, const double *lagged, const double *parameters, double *out)
doubles = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
function = ctypes.CFUNCTYPE(None, ctypes.c_double, doubles, doubles, doubles, doubles)(rhs.address)

slopes = np.empty(len(model.states))
function(0.0, rhs.initial, np.empty(0), rhs.parameters, slopes)
print(dict(zip(model.states, slopes.round(6).tolist(), strict=True)))
