"""Drops, fresh fading, requests from a file, and the labels and scenarios that a folder gives back."""

import shutil
import tracemalloc

import jax
import numpy as np
import pytest
from scipy import stats
from sweep_samples import DROPS, SWEEP, contents, read_csv, write_sweep

import mvvjax
from mvvjax import InputError, Status
from mvvjax.cli.main import main
from mvvjax.io.requests.file import read_requests
from mvvjax.jaxtools.modes import working_in
from mvvjax.sweeps import devices, run, streams
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.sweep_file import MAX_DRAWS, read_sweep

RING = {"radius_m": [20, 200], "loss_at_1m_db": 40, "exponent": 3}


@pytest.fixture(scope="module", autouse=True)
def without_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "draw_plots", lambda *_: None)
        patch.setattr(devices, "SHORT_SWEEP_DRAWS", 0)
        yield


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    return mvvjax.sweep(write_sweep(folder, DROPS), folder / "out", overrides={"sweep.methods": ["server", "exact"]})


def draws_with(tmp_path, numbers, **overrides):
    return unchanged_cell(read_sweep(write_sweep(tmp_path, DROPS), overrides), 0).draws(numbers)


def gains_of(draws):
    return np.array([draws.scenario_of(place).channel.gains for place in range(len(draws.numbers))])


def losses_db(tmp_path, drop):
    return -10 * np.log10(draws_with(tmp_path, range(1500), **{"sweep.drop": drop}).path_gains.ravel())


@pytest.mark.parametrize("seed", [0, 7, 2**63 - 1])
@pytest.mark.parametrize("stream", [streams.REQUESTS, streams.PLACES])
def test_the_random_numbers_are_those_of_numpy_s_own_generator(seed, stream):
    for draws in (range(50), range(MAX_DRAWS - 3, MAX_DRAWS)):
        own = [np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(draw, *stream))) for draw in draws]
        expected = [np.random.RandomState(bits).random_sample((9, 2)) for bits in own]
        np.testing.assert_array_equal(streams.two_uniforms(seed, draws, stream, 9), expected)


@pytest.mark.parametrize("channel", [{"fading": "rayleigh", "samples": 2}, {"fading": "rician", "k_factor_db": 3}])
def test_a_batch_draws_the_fading_that_the_host_does(tmp_path, channel):
    draws = draws_with(tmp_path, range(5, 205), channel={"samples": 40} | channel)
    assert not isinstance(draws.stacked().fading, np.ndarray)
    with working_in("float64"):
        drawn = jax.jit(jax.vmap(lambda draw: draw.applied_to(draws.scenario).channel.gains))(draws.stacked())
    np.testing.assert_allclose(drawn, gains_of(draws), rtol=1e-11)


def test_drops_follow_their_laws(tmp_path):
    assert stats.kstest(losses_db(tmp_path, {"path_loss_db": [85, 95]}), stats.uniform(85, 10).cdf).pvalue > 1e-3
    on_ring_db = losses_db(tmp_path, RING)
    squared_m2 = 10 ** ((on_ring_db - 40) / 15)
    assert stats.kstest(squared_m2, stats.uniform(20**2, 200**2 - 20**2).cdf).pvalue > 1e-3
    shadowing_db = losses_db(tmp_path, RING | {"shadowing_db": 4}) - on_ring_db
    assert stats.kstest(shadowing_db, stats.norm(0, 4).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(shadowing_db, on_ring_db)[0, 1]) < 0.05


def test_fresh_fading_is_rayleigh_and_unrelated_between_users_and_draws(tmp_path):
    draws = draws_with(tmp_path, range(500))
    fading = gains_of(draws) / draws.path_gains[:, None]
    assert stats.kstest(fading.ravel(), stats.expon.cdf).pvalue > 1e-3
    series = [*fading[1:].reshape(-1, 3).T, fading[:-1, :, 0].ravel()]
    assert np.abs(np.corrcoef(series) - np.eye(4)).max() < 0.05
    shared = draws_with(tmp_path, range(2), **{"sweep.fresh_fading": False})
    np.testing.assert_allclose(*(gains_of(shared) / shared.path_gains[:, None]))


@pytest.mark.parametrize("law", [{"fading": "rayleigh"}, {"gains": [0.5, 1.5], "probabilities": [0.5, 0.5]}])
def test_a_draw_depends_only_on_the_seed_and_its_place(tmp_path, law):
    large = gains_of(draws_with(tmp_path, range(9), channel=law | {"samples": 32, "seed": 5}, **{"users.count": 6}))
    small = draws_with(tmp_path, range(4, 7), channel=law | {"samples": 16})
    np.testing.assert_array_equal(gains_of(small), large[4:7, :16, :3])
    assert not np.isin(
        gains_of(draws_with(tmp_path, range(9), channel=law | {"samples": 16}, **{"sweep.seed": 8})), large
    ).any()
    old = read_sweep(write_sweep(tmp_path), {}).points[0].population.requests(7, range(4, 7))
    np.testing.assert_array_equal(small.requests, old)


@pytest.mark.parametrize("method", ["server", "exact"])
def test_labels_are_what_solve_gives_for_the_rebuilt_scenario(labelled, method):
    stored = mvvjax.load_sweep(labelled.folder)
    arrays, rows = (
        stored.arrays(method),
        [row for row in read_csv(labelled.folder / "results.csv") if row["method"] == method],
    )
    assert arrays["draw"].tolist() == list(range(6)) and np.isnan(arrays["utility"]).all()
    for draw, row in enumerate(rows):
        scenario = stored.scenario(draw)
        solution = mvvjax.solve(scenario, method=method)
        assert arrays["status"][draw] == solution.status == Status.OPTIMAL
        assert arrays["energy_j"][draw] == float(row["energy_j"]) == pytest.approx(solution.energy_j, rel=1e-7)
        np.testing.assert_array_equal(arrays["y"][draw], solution.y)
        np.testing.assert_array_equal(arrays["requests"][draw], scenario.requests)
        np.testing.assert_allclose(
            arrays["multipliers"][draw], solution.multipliers, atol=1e-3 * solution.multipliers.max()
        )
        np.testing.assert_allclose(arrays["path_loss_db"][draw], np.array(row["path_loss_db"].split(), float))


def test_batches_in_threads_give_the_same_rows_and_labels(labelled, tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "local_threads", lambda: 3)
    mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path)
    ours, theirs = (mvvjax.load_sweep(each).arrays("server") | {"seconds": 0} for each in (tmp_path, labelled.folder))
    np.testing.assert_equal(ours, theirs)


def test_the_summary_pairs_each_method_with_exact(labelled):
    server, exact = (mvvjax.load_sweep(labelled.folder).arrays(name)["energy_j"] for name in ("server", "exact"))
    excess, (line, own) = server / exact - 1, labelled.summary
    expected = excess.mean(), *stats.ttest_1samp(excess, 0).confidence_interval(0.95)
    assert [line[f"excess_{part}"] for part in ("mean", "low", "high")] == pytest.approx(expected)
    assert 0 < line["at_optimum_share"] == pytest.approx(np.mean(excess < 1e-5)) and line["at_optimum_share"] < 1
    assert (own["excess_mean"], own["at_optimum_share"]) == (0, 1)


def test_for_utility_the_excess_is_the_share_that_is_lost(tmp_path):
    overrides = {"sweep.objective": "utility", "budget": {"server_j": 1.5e-3}, "sweep.methods": ["server", "exact"]}
    overrides |= {"sweep.drop.path_loss_db": [60, 70], "sweep.draws": 12, "sweep.batch": False}
    result = mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path, overrides=overrides)
    server, exact = (mvvjax.load_sweep(tmp_path).arrays(name) for name in ("server", "exact"))
    lost = 1 - server["utility"][exact["ok"]] / exact["utility"][exact["ok"]]
    assert 0 < result.summary[0]["excess_mean"] == pytest.approx(lost.mean())
    assert not server["y"][~server["ok"]].any() and server["y"][server["ok"]].any()


def test_a_damaged_label_is_solved_again(labelled, tmp_path):
    out = shutil.copytree(labelled.folder, tmp_path / "out")
    (chunk,) = out.glob("chunks/*_exact_0-0_*")
    chunk.write_text(chunk.read_text().replace('"zlib": "e', '"zlib": "f'))
    assert mvvjax.load_sweep(out).arrays("exact")["draw"].tolist() == [1, 2, 3, 4, 5]
    assert mvvjax.sweep(write_sweep(tmp_path, DROPS), out, overrides={"sweep.methods": "exact"}).computed == 1
    np.testing.assert_array_equal(*(mvvjax.load_sweep(each).arrays("exact")["y"] for each in (out, labelled.folder)))


@pytest.mark.slow
def test_labels_can_be_asked_for_later_and_are_never_lost(tmp_path):
    def solved(keep):
        return mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path, overrides={"sweep.keep": keep}).computed

    assert solved([]) == 6 and "y" not in mvvjax.load_sweep(tmp_path).arrays("server")
    assert [solved(keep) for keep in ("y", ["multipliers"], ["y"], [])] == [6, 6, 0, 0]
    assert mvvjax.load_sweep(tmp_path).arrays("server").keys() & {"y", "multipliers"}


@pytest.mark.parametrize("key", ["sweep.drop.exponent", "drop.exponent"])
def test_the_keys_of_the_drop_can_vary(tmp_path, key):
    mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path, overrides={"sweep.drop": RING, "sweep.vary": {key: [2, 3]}})
    stored = mvvjax.load_sweep(tmp_path)
    assert stored.points == [{key: 2}, {key: 3}]
    low_db, high_db = (stored.arrays("server", point)["path_loss_db"] - 40 for point in (0, 1))
    np.testing.assert_allclose(high_db, 1.5 * low_db)


def test_a_folder_rebuilds_its_draws_without_the_files_that_it_read(tmp_path):
    (tmp_path / "log.csv").write_text("a\n-90\n-93\n-90\n-99\n")
    (tmp_path / "viewers.csv").write_text("1,1.5,3\n2,2,2.5\n")
    overrides = {"channel": {"traces": [{"file": "log.csv", "column": "a", "quantity": "gain_db"}] * 3, "samples": 16}}
    overrides |= {"users": {"requests_file": "viewers.csv", "max_distance": 1}, "budget.server_j": float("inf")}
    overrides["sweep"] = {"methods": "server", "fresh_fading": True}
    mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out", overrides=overrides)
    for name in ("log.csv", "viewers.csv", "sweep.toml"):
        (tmp_path / name).unlink()
    before, stored = contents(tmp_path), mvvjax.load_sweep(tmp_path / "out")
    assert stored.arrays("server")["requests"].tolist() == [[1, 1.5, 3], [2, 2, 2.5]]
    again_j = [mvvjax.solve(stored.scenario(draw), method="server").energy_j for draw in range(2)]
    assert again_j == pytest.approx(stored.arrays("server")["energy_j"], rel=1e-7)
    assert contents(tmp_path) == before
    for call in (lambda: stored.scenario(2), lambda: stored.scenario(0, 1), lambda: stored.arrays("exact")):
        with pytest.raises(InputError):
            call()


def test_a_requests_file_may_grow_and_may_not_change(tmp_path):
    def solved(text, **overrides):
        (tmp_path / "viewers.csv").write_text(text)
        overrides |= {"users": {"requests_file": "viewers.csv", "max_distance": 1}, "sweep.vary": {}}
        return mvvjax.sweep(
            write_sweep(tmp_path, SWEEP.replace("draws = 6", "")), tmp_path, overrides=overrides
        ).computed

    assert [solved("1,2,3\n2,2,2\n"), solved("a;b;c\n1;2;3\n2;2;2\n3;1,5;1\n")] == [2, 1]
    with pytest.raises(InputError, match="viewers.csv has changed"):
        solved("1,2,3\n2,2,1\n3,1.5,1\n")
    with pytest.raises(InputError, match="sweep.draws: 4 are more than the 3 rows of viewers.csv"):
        solved("1,2,3\n2,2,2\n3,1.5,1\n", **{"sweep.draws": 4})
    with pytest.raises(InputError, match="row 2 of the requests: 1.2 is off the grid"):
        solved("1,2,3\n2,1.2,2\n")


@pytest.mark.parametrize(
    "text",
    [
        "1.4,2,3\n5,2.6,1\n",
        "ue1,ue2,ue3\r\n1.4,2,3\r\n,,\r\n5,2.6,1",
        "Viewers, day 1\n\nA;B;C\n1,4;2;3\n5;2,6;1\n",
        "a,b,note,c\n-,-,-,-\n1.4,2,late,3\n5,2.6,,1\n",
        "0,1,2\n1.4,2,3\n5,2.6,1\n",
        ",0,1,2\n0,1.4,2,3\n1,5,2.6,1\n",
        '"a" "b" "c"\n"1" 1.4 2 3\n"2" 5 2.6 1\n',
        "draw,user 1,user 2,user 3\n1,1.4,2,3,\n2,5,2.6,1,\nMittel,3.2,2.3,2\n",
        "time\ta\tb\tc\n10:00:01\t1.4\t2\t3\n10:00:02\t5\t2.6\t1\n",
        "# views\n1.400e+00 2.000e+00 3.000e+00\n5.000e+00 2.600e+00 1.000e+00\n",
        '{"a": 1.4, "b": 2, "c": 3}\n{"c": 1, "a": 5, "b": 2.6}\n',
    ],
)
def test_a_requests_file_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "viewers.csv").write_bytes(text.encode("utf-16"))
    assert read_requests(tmp_path / "viewers.csv").tolist() == [[1.4, 2, 3], [5, 2.6, 1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n1,,3\n", "line 2: user 2 has no request"),
        ("a,b\n1,2\n2,2\n1,x\n3,3\n", "line 4: user 2: 'x'"),
        ("", "empty"),
        ("a,b\n#DIV/0!,2\n1,2\n1,2\n", "line 2: user 1"),
        ("a,b,c\n1,2,\n1,2,\n", "user 3 has no"),
    ],
)
def test_a_bad_requests_file_names_the_line(tmp_path, text, words):
    (tmp_path / "viewers.csv").write_text(text)
    with pytest.raises(InputError, match=f"users.requests_file: .*viewers.csv: .*{words}"):
        read_requests(tmp_path / "viewers.csv")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"sweep.drop": {}}, "either path_loss_db or radius_m"),
        ({"sweep.drop.radius_m": [1, 2]}, "either path_loss_db or radius_m"),
        ({"sweep.drop": {"radius_m": [1, 2], "exponent": 3}}, "loss_at_1m_db: missing"),
        ({"sweep.drop.exponent": 3}, "goes with radius_m"),
        ({"sweep.drop.path_loss_db": [95, 85]}, "[least, most]"),
        ({"sweep.drop.path_loss_db": [-95, -85]}, "0 or more"),
        ({"sweep.drop.shadowing": 3}, "did you mean 'shadowing_db'"),
        ({"sweep.drop": RING | {"exponent": 30}}, "over the limit"),
        ({"channel.path_loss_db": 90}, "cannot go with [sweep.drop]"),
        ({"channel": {"gains": [1], "probabilities": [1]}}, "set channel.samples"),
        ({"sweep.vary.channel.seed": [1, 2]}, "no effect"),
        ({"sweep.keep": ["multiplier"]}, "did you mean 'multipliers'"),
        ({"sweep.fresh_fading": 1}, "true or false"),
        ({"users.requests_file": "viewers.csv"}, "users.zipf: cannot go"),
    ],
)
def test_bad_draws_are_refused_by_name(tmp_path, overrides, words):
    with pytest.raises(InputError) as refusal:
        read_sweep(write_sweep(tmp_path, DROPS), overrides)
    assert words in str(refusal.value)


def test_a_checked_sweep_holds_no_channel(tmp_path):
    overrides = {"channel": {"fading": "rayleigh", "path_loss_db": 90, "samples": 20_000}}
    read_sweep(write_sweep(tmp_path), overrides | {"sweep.vary": {}})
    tracemalloc.start()
    sweep = read_sweep(write_sweep(tmp_path), overrides | {"sweep.vary": {"channel.seed": list(range(20))}})
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len({point.channel_sha256 for point in sweep.points}) == 20 and held_bytes < 20_000 * 3 * 8


def test_the_command_says_which_columns_of_a_requests_file_are_no_users(tmp_path, capsys):
    (tmp_path / "viewers.csv").write_text("slot,Brown,Smith\n1,1,3\n2,2,2.5\n3,1,1\n")
    text = SWEEP.replace("count = 3\nzipf = 1", 'requests_file = "viewers.csv"').replace("draws = 6", "")
    assert main(["sweep", str(write_sweep(tmp_path, text)), "--out", str(tmp_path / "out")]) == 0
    (remark,) = (line for line in capsys.readouterr().err.splitlines() if line.startswith("Check: viewers.csv"))
    assert "slot" in remark
    assert mvvjax.load_sweep(tmp_path / "out").scenario(1).requests.tolist() == [2, 2.5]
