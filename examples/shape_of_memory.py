"""The sharper the memory of cases, the sooner waves begin. Draws shape-of-memory.png."""

import matplotlib.pyplot as plt

import mediaepi as me


def onset_of_waves(news):
    model = me.Model({"I": f"0.6*(1 - I)*I/(1 + ({news}/0.01)^3) - 0.2*I"}, {"age": 1}, {"I": 0.01})
    return me.critical_delay(model, up_to=100)


shapes = [2, 3, 4, 6, 8, 12, 20]
ages = [onset_of_waves(f"erlang(I, age, {shape})") for shape in shapes]
others = {"window(I, 0, 2*age)": "dashed", "I(t - age)": "dotted"}

figure, ax = plt.subplots(layout="constrained")
ax.plot(shapes, ages, "o-", label="erlang(I, age, shape)")
print("by shape:", {shape: round(age, 2) for shape, age in zip(shapes, ages, strict=True)})
for news, style in others.items():
    ax.axhline(age := onset_of_waves(news), color="0.3", linestyle=style, label=news)
    print(f"{news}: {age:.2f}")
ax.set(xlabel="shape", ylabel="mean age at the Hopf point, days", xticks=shapes, ylim=(0, 11))
ax.legend()
figure.savefig("shape-of-memory.png", dpi=90)
