"""A loop of your own, compiled by Numba, around a model's equations: Euler's method with a delay."""

import numba
import numpy as np

import mediaepi as me

model = me.load("saim")
rhs = me.right_hand_side(model)
derivatives = rhs.numba


@numba.njit
def euler(start, parameters, delayed_state, delay_steps, dt, steps):
    y, slope, lagged = start.copy(), np.empty_like(start), np.empty(1)
    ring = np.full(delay_steps, start[delayed_state])
    for step in range(steps):
        lagged[0] = ring[step % delay_steps]
        ring[step % delay_steps] = y[delayed_state]
        derivatives(step * dt, y, lagged, parameters, slope)
        for i in range(len(y)):
            y[i] += dt * slope[i]
    return y


((state, delay),) = rhs.lags
dt, t_end = 1e-4, 20
end = euler(rhs.initial, rhs.parameters, model.states.index(state), round(delay / dt), dt, round(t_end / dt))
print(dict(zip(model.states, end.round(3).tolist(), strict=True)))
