"""A noisy SEAQVR ensemble beyond its Hopf point, and the joint density of S and Q.

Usage: python examples/demo.py [PICTURE.png] [PATHS]
"""

import sys
import time

import matplotlib.pyplot as plt

import mediaepi as me

picture = sys.argv[1] if len(sys.argv) > 1 else "demo.png"
paths = int(sys.argv[2]) if len(sys.argv) > 2 else 4096
days, dt = 5000, 0.01

model = me.load("seaqvr").replace(tau=15, K=1e-5)
endemic = next(state for state in me.equilibria(model) if state.endemic)
hopf = me.hopf_points(model, "tau", (0.5, 20))[0]
print(f"R0 = {me.r0(model):.4f}. The endemic state gives way to a cycle at a delay of {hopf.value:.4f} days.")

# This noise vanishes at the equilibrium, so the paths start one case away from it.
start = {"history": endemic, "initial": {"Q": endemic["Q"] + 1}}
record = {"joint": me.Density("S", "Q", bins=128, after=3000, every=1.0)}
me.ensemble(model, 1, 1, dt, **start)  # compiles, so that the time below is that of the run

began = time.perf_counter()
ens = me.ensemble(model, paths, days, dt, seed=1, record=record, **start)
seconds = time.perf_counter() - began
print(
    f"{paths:,} paths for {days} days at dt = {dt} took {seconds:.1f} s: "
    f"{paths * days / dt / seconds / 1e6:,.0f} million path-steps a second."
)

figure, ax = plt.subplots(figsize=(7.5, 5.5), layout="constrained")
ens["joint"].plot(ax)
figure.suptitle(f"SEAQVR with a reporting delay of 15 days: {paths:,} paths, days 3000 to {days}")
figure.savefig(picture, dpi=110)
print(f"Wrote {picture}")
