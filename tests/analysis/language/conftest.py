import pytest

import mediaepi as me

VALUES = {"beta": 0.6, "mu": 0.01, "sigma": 0.5, "gamma": 0.2, "m": 10, "K": 0.005, "s": 0.02}


@pytest.fixture(scope="session")
def short():
    """An SEIR model with stages and memory."""
    return me.Model(
        flows={
            "birth": "-> S: mu",
            "infection": "S -> E: beta*S*I/(1 + (news/K)^4)",
            "onset": "E -> I: sigma*E",
            "removal": "I ->: gamma*I",
            "death_S": "S ->: mu*S",
            "death_E": "E ->: mu*E",
        },
        stages={"E": 2},
        definitions={"news": "erlang(onset, m, 3)", "weekly": "7*window(onset, 0, 7)"},
        parameters=VALUES,
        initial={"S": 0.9, "I": 0.01},
        infections={"E": "infection", "I": "0"},
    )


@pytest.fixture(scope="session")
def long():
    """The same, written out."""
    return me.Model(
        {
            "S": "mu - infection - mu*S",
            "E1": "infection - (2*sigma + mu)*E1",
            "E2": "2*sigma*E1 - (2*sigma + mu)*E2",
            "I": "onset - gamma*I",
            "M1": "3/m*(onset - M1)",
            "M2": "3/m*(M1 - M2)",
            "news": "3/m*(M2 - news)",
        },
        VALUES,
        {"S": 0.9, "I": 0.01},
        definitions={"infection": "beta*S*I/(1 + (news/K)^4)", "onset": "2*sigma*E2", "E": "E1 + E2"},
        infections={"E1": "infection", "E2": "0", "I": "0"},
    )
