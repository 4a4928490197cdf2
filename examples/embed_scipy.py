"""A stiff model on one of SciPy's implicit solvers, with the compiled equations and their Jacobian."""

from scipy.integrate import solve_ivp

import mediaepi as me

# News that spreads and fades a million times faster than the disease moves.
model = me.Model(
    equations={
        "S": "-beta*S*I/(1 + M)",
        "I": "beta*S*I/(1 + M) - gamma*I",
        "M": "speed*(20*I - M)",
    },
    parameters={"beta": 0.4, "gamma": 0.1, "speed": 1e6},
    initial={"S": 0.999, "I": 0.001},
)
rhs = me.right_hand_side(model)
solution = solve_ivp(rhs, (0, 300), rhs.initial, method="BDF", jac=rhs.jacobian, rtol=1e-8, atol=1e-12)
print(dict(zip(model.states, solution.y[:, -1].round(6).tolist(), strict=True)))
