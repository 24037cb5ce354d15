"""Adaptive runs, events, ensembles, and simulations that a loop drives."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import impel
import numpy as np
import pandas as pd
import pytest

BALL = "h = 5; v = 0; bounce = 0.5; der(h) = v; der(v) = -10; when h <= 0 { v := -bounce * v }"
MIXED = """k = 1; u = {1, 2} * k; der(u) = -k * u; p = [0, 1]; der(p) = [k, 0]; qs = {POINT(1, 2, 3)}; der(qs) = 0 * qs
    on = false; when time >= 0.5 { on := true }"""


def test_a_run_needs_no_step():
    run = impel.Model("x = 1; v = 0; der(x) = v; der(v) = -x").simulate(10, rtol=1e-9, atol=1e-12)
    assert run["time"][[0, -1]].tolist() == [0, 10] and np.diff(run["time"]).max() < 0.02
    assert np.allclose(run["x"], np.cos(run["time"]), atol=1e-8)
    assert run.statistics.steps < 50 and run.stop_time is None


def test_times_events_and_a_stop():
    model = impel.Model(BALL + "; when time >= 2.25 { stop }")
    run = model.simulate(at=[0.5, 1.5, 9], outputs="h")
    assert np.allclose(run["time"], [0.5, 1.5, 2.25]) and np.allclose(run["h"], [3.75, 1.25, 0.3125])
    assert [(round(own.time, 6), own.condition) for own in run.firings] == [
        (1, "h <= 0"),
        (2, "h <= 0"),
        (2.25, "time >= 2.25"),
    ]
    assert run.stop_time == 2.25
    assert model.simulate(9, 0.5)["time"][-2:].tolist() == [2, 2.25]
    assert len(model.simulate(9).firings) == 3
    assert model.simulate(at=1.5, parameters={"bounce": 1})["h"] == pytest.approx(3.75)


def test_a_failure_keeps_its_rows_and_an_unstable_step_warns():
    with pytest.raises(impel.Error, match="piles up") as caught:
        impel.Model(BALL).simulate(at=[1.5, 9])
    assert caught.value.partial["time"].tolist() == [1.5] and len(caught.value.partial.firings) > 10
    with pytest.warns(RuntimeWarning, match='method="auto"'):
        impel.Model("x = 1; der(x) = -300 * x").simulate(1, 0.01)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"at": [2, 1]}, "`at` takes rising"),
        ({"until": 1, "at": [2]}, "at least 2"),
        ({"until": 1, "rtol": 0}, "relative tolerance"),
        ({"until": 1, "method": "rk4"}, "`dt`"),
        ({"until": 1, "dt": 0.1, "method": "rk4", "atol": 1}, "`atol`"),
    ],
)
def test_arguments_that_make_no_sense(arguments, message):
    with pytest.raises(ValueError, match=message):
        impel.Model(BALL).simulate(**arguments)


def test_a_frame_has_the_columns_of_the_command():
    run = impel.Model(MIXED).simulate(at=[0, 1])
    frame = pickle.loads(pickle.dumps(run)).to_frame()
    assert list(frame) == ["u[1]", "u[2]", "p.x", "p.y", "qs[1].x", "qs[1].y", "qs[1].z", "on"]
    assert frame.index.name == "time" and frame["on"].tolist() == [False, True]
    assert frame.loc[1.0, "u[2]"] == pytest.approx(2 / np.e)


def test_plots(tmp_path):
    run = impel.Model(MIXED.replace("on", "`<on>`")).simulate(1)
    picture = run._repr_svg_()
    assert "&lt;on&gt;" in picture and "<on>" not in picture and 'class="event"' in picture
    run.plot("p", paths=True, title="a & b").save(tmp_path / "path.svg")
    assert "a &amp; b" in (tmp_path / "path.svg").read_text(encoding="utf-8")
    assert "u[1]" in run.plot("u", against="u[1]", log_y=True).svg
    with pytest.raises(ValueError, match="no `w`"):
        run.plot("u", against="w")


@pytest.mark.parametrize(
    "arguments", [{"at": [0.25, 1]}, {"until": 1, "dt": 0.1, "every": 4}, {"until": 1, "dt": 0.3, "method": "stiff"}]
)
def test_each_member_has_the_bits_of_a_single_run(arguments):
    model, rates = impel.Model(MIXED), np.array([0.5, 1, 2])
    starts = np.arange(6.0).reshape(3, 2)
    together = model.ensemble({"k": rates, "p": starts, "on": False}, **arguments)
    for member, rate in enumerate(rates):
        alone = model.simulate(parameters={"k": rate, "p": starts[member]}, **arguments)
        assert together["time"].tolist() == alone["time"].tolist()
        assert all(together[name][:, member].tolist() == alone[name].tolist() for name in ("u", "p", "qs", "on"))
    frame = together.to_frame()
    assert frame.index.names == ["time", "member"] and frame["k"].tolist()[:3] == rates.tolist()
    assert "p (member 2)" in together.plot("p").svg


def test_members_stop_on_their_own_and_misfits_are_refused():
    model = impel.Model("h = 5; der(h) = -1; when h <= 0 { stop }; ws = {1, 2}; total = sum(ws)")
    run = model.ensemble({"h": [1, 20], "ws": [[1, 2], [3, 4]]}, 10, outputs=["h", "total"])
    assert np.allclose(run.stop_time, [1, np.nan], equal_nan=True) and np.allclose(run["h"], [[1, 20], [0, 10]])
    assert run["total"][0].tolist() == [3, 7]
    for parameters in ({"h": 1}, {"h": [1], "ws": [[1, 2]] * 2}, {"ws": [1, 2]}):
        with pytest.raises(ValueError, match="each member"):
            model.ensemble(parameters, 1)


def test_a_loop_steps_sets_and_redefines():
    model = impel.Model("inflow = 2; level = 0; der(level) = inflow")
    tank = model.simulation(0.5)
    for _ in range(10):
        tank["inflow"] = 2.0 if tank["level"] < 3 else 0.0
        tank.step()
    assert (tank.time, tank["level"], model["level"], tank.states) == (5, 3, 0, ["level"])
    saved = tank.save()
    tank.run("der(level) = -1; when level <= 1 { stop }")
    tank.advance_to(100)
    assert tank.has_stopped and tank.firings == [(pytest.approx(7), 0, "level <= 1")]
    tank.restore(saved)
    assert (tank.time, tank.has_stopped) == (5, False)
    with pytest.raises(ValueError, match="without a `dt`"):
        model.simulation().step()


@pytest.mark.parametrize("arguments", [{}, {"method": "stiff", "rtol": 1e-8}, {"dt": 0.07}])
def test_copies_and_pickles_go_on_bit_for_bit(arguments):
    ball = impel.Model(BALL + "; xs = {1, 2}; der(xs) = sin(xs)").simulation(**arguments)
    ball["bounce"] = 0.9
    ball.advance_to(1.234)
    twins = [ball.copy(), copy.deepcopy(ball), pickle.loads(pickle.dumps(ball))]
    for own in (ball, *twins):
        own.advance_to(7)
    assert all(twin.save() == ball.save() for twin in twins)


def test_the_sparse_jacobian_is_the_dense_one():
    system = impel.Model("u = 1..9; der(u) = {u[i]^2 - u[max(i - 1, 1)] for i in 1..9}").system()
    sparse = system.sparse_jacobian(0, system.start)
    assert sparse.nnz == 17 and np.array_equal(sparse.toarray(), system.jacobian(0, system.start))


def test_each_run_starts_from_a_new_call_of_an_impure_function():
    counts = iter(range(100))
    model = impel.Model("x = count(); der(x) = 0", functions={"count": lambda: next(counts)})
    starts = [model.simulate(at=[1])["x"][0] for _ in range(3)]
    assert len(set(starts)) == 3


def test_parameters_may_change_a_length_or_the_step():
    model = impel.Model("n = 4; u = 1..n; der(u) = -u")
    assert model.simulate(at=[1])["u"].shape == (1, 4)
    assert np.allclose(model.simulate(at=[1], parameters=pd.Series({"n": 6}))["u"], np.arange(1, 7) / np.e)
    assert model.simulate(1, parameters={"dt": 0.25})["time"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    with pytest.raises(TypeError, match="as `at`"):
        model.simulate((0, 1))


def test_a_function_may_be_replaced_while_other_threads_run():
    model = impel.Model("x = 0; der(x) = f()", functions={"f": lambda: 1})
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(lambda: [model.simulate(1, 0.5)["x"][-1] for _ in range(100)]) for _ in range(2)]
        while not all(run.done() for run in runs):
            model.register("f", lambda: 1)
    assert all(run.result() == [1] * 100 for run in runs)
    model.register("f", lambda: 2)
    assert model.simulate(1, 0.5)["x"][-1] == 2


def test_a_masked_member_is_not_a_number():
    run = impel.Model("k = 1; x = 1; der(x) = k").ensemble({"k": np.ma.array([1, 2], mask=[False, True])}, 1, 0.5)
    assert np.array_equal(run["x"][-1], [2, np.nan], equal_nan=True)


def test_plots_take_the_names_of_columns(tmp_path):
    model = impel.Model(MIXED)
    run = model.simulate(1)
    assert "u[2]" in run.plot("u[2]", against="p.x").svg and "u[1]" not in run.plot("u[2]").svg
    assert "u[1]" in run.plot(against="p.x").svg
    with pytest.raises(ValueError, match="no `w`"):
        run.plot("w")
    with pytest.raises(ValueError, match="SVG"):
        run.plot().save(tmp_path / "run.png")
    members = model.ensemble({"k": [0.5, 2]}, 1, 0.1)
    assert "p.x (k = 0.5)" in members.plot("p.x").svg
    with pytest.raises(ValueError, match="against the time"):
        members.plot("u", against="p.x")


def test_a_system_pickles():
    system = pickle.loads(pickle.dumps(impel.Model("x = 3; der(x) = -x * time").system()))
    assert system.rates(2, system.start).tolist() == [-6]
