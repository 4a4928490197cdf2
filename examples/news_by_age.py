"""Three age groups hear the same news, and heed it differently. Draws news-by-age.png."""

import numpy as np

import mediaepi as me

model = me.Model(
    groups=["child", "adult", "old"],
    flows={
        "infection": "S -> E: q/(1 + heed*news/1000) * S*(C @ (I/N))",
        "onset": "E -> I: E/3",
        "recovery": "I -> R: I/5",
    },
    definitions={"news": "erlang(sum(onset), 10, 2)"},
    parameters={
        "q": 0.04,
        "C": [[8, 4, 1], [2, 7, 1.5], [1, 3, 2]],
        "N": [2e5, 4e5, 2e5],
        "I0": [0, 10, 0],
        "heed": [0.05, 0.3, 1],
    },
    initial={"S": "N - I0", "I": "I0"},
    infections={"E": "infection", "I": "0"},
)
print(f"R0 = {me.r0(model):.3f}")
for label, one in (("with news", model), ("without", model.replace(heed=0))):
    print(f"share infected, {label}:", me.final_size(one, "S/N").round(3))

ax = me.simulate(model, np.arange(301)).plot(show="1000*onset/N")
ax.legend(model.groups)
ax.set(xlabel="day", ylabel="new cases a day per 1000", yscale="linear")
ax.figure.savefig("news-by-age.png", dpi=90)
