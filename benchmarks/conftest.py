"""The `race` fixture: contestants timed side by side.

    def test_something(race):
        times = race("saim, 1000 days", {"mediaepi": ours, "JiTCDDE": theirs}, rounds=5)
        assert np.allclose(times.results["mediaepi"], times.results["JiTCDDE"])
        race.figure("me.simulate ahead of JiTCDDE", times["JiTCDDE"] / times["mediaepi"], "x", target=">= 30")

Each contestant is a function of no arguments. `times[name]` is its best time in seconds.
"""
