import pytest

import mediaepi as me


def flows(*arrows, **keys):
    """From "name S I", where a dash is the outside."""
    rows = [[word.strip("-") for word in arrow.split()] for arrow in arrows]
    return me.Model(flows={name: f"{a} -> {b}: 0.1*{a or 1}" for name, a, b in rows}, **keys)


def seaqvr():
    keys = me.load("seaqvr").to_dict() | {"equations": {}}
    keys["flows"] = {
        "birth": "-> S: (1 - eta)*Omega",
        "infection": "S -> E: beta*A*S/N",
        "vaccination": "-> V: eta*Omega",
        "waning": "V -> S: Gamma*V",
        "breakthrough": "V -> E: beta_g*A*V/N",
        "silent": "E -> A: alpha*phi*E",
        "isolation": "E -> Q: (1 - alpha)*phi*E",
        "recovery": "A -> R: rho*A",
        "release": "Q -> R: gamma*Q",
        **{f"death_{x}": f"{x} ->: {'(mu + delta)' if x in 'AQ' else 'mu'}*{x}" for x in "SEAQVR"},
    }
    return me.Model(**keys)


def lockdown():
    return me.Model(
        {"closed": "0"},
        {"q": 0.04, "C": [[8, 4, 1], [2, 7, 1.5], [1, 3, 2]], "N": [2e5, 4e5, 2e5], "I0": [0, 10, 0]},
        {"S": "N - I0", "I": "I0"},
        groups=["child", "adult", "old"],
        definitions={"news": "erlang(sum(onset), 10, 2)"},
        flows={
            "infection": "S -> E: q*(1 - 0.7*closed)/(1 + news/200) * S*(C @ (I/N))",
            "onset": "E -> I: E/3",
            "recovery": "I -> R: I/5",
        },
        stages={"E": 3},
        events={
            "close": {"when": "7*window(sum(onset), 0, 7) > 1000", "set": {"closed": 1}},
            "open": {"when": "7*window(sum(onset), 0, 7) < 100", "set": {"closed": 0}},
        },
    )


def ageing():
    return me.Model(
        {"M": "sum(I(t - tau)) - M + xi", "fear": "where(M > 1, 1, where(t < 5, 0.5, 0)) - fear"},
        {"tau": 3, "beta": 1.5e-5},
        groups=["young", "mid", "65+"],
        flows={
            "birth": "-> S[young]: 1",
            "infection": "S -> I: beta*exp(-fear)*S*sum(I)",
            "recovery": "I -> S: interp(t, [0, 1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6, 7])*I",
            "growing": "S[young] -> S[mid]: S[young]/20",
            "retiring": "S[mid] -> S[65+]: S[mid]/45",
            "death": "I ->: I^2",
        },
        noise=["xi"],
        events={"pulse": {"every": 7, "first": 2, "set": {"S[65+]": "S[65+]/2"}}},
    )


SIDARTHE = "SI ID IA IH DR DH AR AT AH RT RH TH TE HS DT AE".split()  # noqa: SIM905
GREEK = "infection epsilon zeta lambda eta rho theta mu kappa nu xi sigma tau waning chi psi".split()  # noqa: SIM905
MODELS = {
    "sir": lambda: flows("infection S I", "recovery I R"),
    "seirs": lambda: flows(
        *("birth - S", "infection S E", "onset E I", "recovery I R", "waning R S"),
        *(f"death_{x} {x} -" for x in "SEIR"),
    ),
    "seaqvr in flows": seaqvr,
    "sidarthe": lambda: flows(*(f"{name} {a} {b}" for name, (a, b) in zip(GREEK, SIDARTHE, strict=True))),
    "lockdown": lockdown,
    "ageing": ageing,
    "aware": lambda: flows(
        *(f"{name}{i} {a}{i} {b}{i}" for i in "12" for name, a, b in (("infection", *"SI"), ("cure", *"IR"))),
        *(f"{name}_{x} {x}{a} {x}{b}" for x in "SIR" for name, a, b in (("learn", *"12"), ("forget", *"21"))),
    ),
    "vector": lambda: flows("bite S I", "cure I R", "hatch - U", "feed U V", "die_U U -", "die_V V -"),
    "one state": lambda: me.Model({"x": "-x"}),
    "one delayed state": lambda: me.Model({"x": "x(t - 17)/(1 + x(t - 17)^10) - x"}),
    "one compartment": lambda: flows("birth - N", "death N -"),
    "long names": lambda: flows(
        "Ansteckung_außerhalb_des_Haushalts Anfällige инфицированные",
        "госпитализация инфицированные hospitalised_and_in_intensive_care",
        "γ инфицированные _R",
        "discharge_after_a_very_long_stay_in_the_intensive_care_unit hospitalised_and_in_intensive_care _R",
        "ω _R Anfällige",
        groups=["$x^$", "<b>&", "50%_\\"],
        initial={"Anfällige": [1, 2, 3]},
    ),
}
CATALOGUE = me.catalogue()


@pytest.fixture(params=[*MODELS, *CATALOGUE])
def model(request):
    return example_named(request.param)


def example_named(name):
    return MODELS[name]() if name in MODELS else me.load(name)


@pytest.fixture
def example():
    return example_named
