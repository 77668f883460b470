import io
import zipfile

import numpy as np
import pytest
from scipy import stats

from mvvjax import InputError, read_channel

LEVELS = {"gains": [1.0, 3.0], "probabilities": [0.25, 0.75]}
RAYLEIGH = {"fading": "rayleigh", "path_loss_db": 0}
RICIAN = {"fading": "rician", "path_loss_db": 0}
STATES = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])


def gains_of(table, users=2, folder="."):
    return read_channel(table, users, folder).channel.gains


def test_levels_give_every_joint_state():
    channel = read_channel(LEVELS, 2).channel
    assert channel.gains.tolist() == [[1, 1], [1, 3], [3, 1], [3, 3]]
    assert channel.probabilities == pytest.approx(np.array([1, 3, 3, 9]) / 16)
    assert not channel.sampled


@pytest.mark.parametrize("table", [LEVELS, {**LEVELS, "samples": 8}, {"states": STATES.tolist()}, RAYLEIGH])
def test_path_loss_scales_the_sample_and_the_fresh_slots(table):
    plain, lossy = read_channel(table, 2), read_channel({**table, "path_loss_db": [10, 30]}, 2)
    np.testing.assert_allclose(lossy.channel.gains, plain.channel.gains * [0.1, 0.001])
    np.testing.assert_allclose(next(lossy.slots(8)), next(plain.slots(8)) * [0.1, 0.001])


def test_rayleigh_gains_are_exponential_and_independent():
    channel = read_channel(RAYLEIGH, 2).channel
    assert channel.sampled
    assert channel.gains.shape == (4096, 2)
    assert stats.kstest(channel.gains.ravel(), stats.expon.cdf).pvalue > 0.01
    assert abs(np.corrcoef(channel.gains.T)[0, 1]) < 0.05


@pytest.mark.parametrize("keys", [{"k_factor": [1, 10]}, {"k_factor_db": [0, 10]}])
def test_rician_amplitudes_follow_the_rice_law(keys):
    for gains, k in zip(gains_of({**RICIAN, **keys}).T, (1, 10), strict=True):
        law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
        assert stats.kstest(np.sqrt(gains), law.cdf).pvalue > 0.01


def test_a_seed_fixes_the_sample_and_more_samples_extend_it():
    short = gains_of({**RAYLEIGH, "samples": 16, "seed": 5})
    assert (gains_of({**RAYLEIGH, "samples": 64, "seed": 5})[:16] == short).all()
    assert not np.isin(gains_of({**RAYLEIGH, "samples": 16, "seed": 6}), short).any()


def test_replay_slots_are_never_the_sample():
    source = read_channel({**RAYLEIGH, "samples": 16}, 2)
    blocks = source.slots(16)
    assert len(np.unique([source.channel.gains, next(blocks), next(blocks)])) == 3 * 16 * 2


def test_samples_follow_the_probabilities():
    assert (gains_of({**LEVELS, "samples": 1000}, 40) == 3).mean() == pytest.approx(0.75, abs=0.01)
    first = gains_of({"states": STATES, "probabilities": [0.2, 0, 0.8], "samples": 10_000})[:, 0]
    assert set(first) == {1, 5}
    assert (first == 5).mean() == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize(
    ("table", "users", "message"),
    [
        (3, 2, "channel: must be a table"),
        ({}, 2, "channel.gains: missing"),
        ({"gain": [1]}, 2, "channel.gain: unknown key; did you mean 'gains'"),
        ({"gains": [1]}, 2, "channel.probabilities: missing"),
        ({**LEVELS, "gains": [-60, -70]}, 2, "looks like dB"),
        ({**LEVELS, "gains": [1, float("nan")]}, 2, "channel.gains: NaN"),
        ({**LEVELS, "gains": [1, True]}, 2, "channel.gains: must hold numbers"),
        ({**LEVELS, "gains": "high"}, 2, "channel.gains: must hold numbers"),
        ({**LEVELS, "gains": [[1, 2]] * 3}, 2, "3 lists for 2 users"),
        ({**LEVELS, "probabilities": [0.5, 0.6]}, 2, "channel.probabilities: must sum to 1"),
        (LEVELS, 40, "set channel.samples"),
        (LEVELS, 0, "no users"),
        ({**LEVELS, **RAYLEIGH}, 2, "channel.fading: cannot go with channel.gains"),
        ({**LEVELS, "levels": 3}, 2, "channel.levels: goes with channel.traces"),
        ({**LEVELS, "path_loss_db": [1, 2, 3]}, 2, "channel.path_loss_db: has 3 entries for 2 users"),
        ({**LEVELS, "path_loss_db": 1e9}, 2, "channel.path_loss_db: 1e.09 is over the limit"),
        ({**LEVELS, "path_loss_db": -90}, 2, "write 90"),
        ({"states": [[1, 2], [3]]}, 2, "channel.states: the rows must all have the same length"),
        ({"states": STATES}, 3, "transpose"),
        ({"states": STATES, "probabilities": [0.5, 0.5]}, 2, "needs a list of 3"),
        ({"fading": "rayleigh"}, 2, "channel.path_loss_db: missing"),
        ({**RAYLEIGH, "fading": "raleigh"}, 2, "did you mean 'rayleigh'"),
        ({**RAYLEIGH, "path_loss_db": -90}, 2, "write 90"),
        ({**RAYLEIGH, "samples": 10**12}, 2, "channel.samples: must be from 2"),
        ({**RAYLEIGH, "samples": 1.5}, 2, "channel.samples: must be a whole number"),
        ({**RAYLEIGH, "seed": -1}, 2, "channel.seed"),
        ({**RAYLEIGH, "k_factor": 3}, 2, "goes with fading"),
        (RICIAN, 2, "needs either k_factor"),
        ({**RICIAN, "k_factor": -3}, 2, "use k_factor_db"),
    ],
)
def test_bad_tables_name_the_key(table, users, message):
    with pytest.raises(InputError, match=message):
        read_channel(table, users)


def test_states_come_from_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(STATES, np.float32))
    np.savez(tmp_path / "b.npz", STATES)
    np.savez_compressed(tmp_path / "c.npz", gains=STATES, probabilities=[0.5, 0.25, 0.25], other=[1])
    for name, first_probability in (("a.npy", 1 / 3), ("b.npz", 1 / 3), ("c.npz", 0.5)):
        source = read_channel({"states": name}, 2, tmp_path)
        assert (source.channel.gains == STATES).all()
        assert source.channel.probabilities[0] == pytest.approx(first_probability)
        assert source.files == (tmp_path / name,)
    with pytest.raises(InputError, match="c.npz has its own"):
        read_channel({"states": "c.npz", "probabilities": [1, 0, 0]}, 2, tmp_path)


def write_huge_header(file):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40, 2)})
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("gains.npy", header.getvalue())


def write_cut_short(file):
    np.save(file, STATES)
    file.truncate(file.tell() - 8)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: np.save(file, STATES.astype(object)), "pickled objects are never loaded"),
        (lambda file: np.savez(file, gains=STATES.astype(object)), "pickled objects are never loaded"),
        (lambda file: np.save(file, -STATES), "looks like dB"),
        (lambda file: np.savez(file, a=STATES, b=STATES), "needs an array named 'gains'; it has a, b"),
        (lambda file: file.write(b"1,2\n3,4\n"), "joint = true"),
        (write_cut_short, "not a whole"),
        (write_huge_header, "over the limit"),
    ],
)
def test_bad_state_files_are_named(tmp_path, write, message):
    with open(tmp_path / "states.bin", "wb") as file:
        write(file)
    with pytest.raises(InputError, match=f"states.bin.*{message}"):
        read_channel({"states": "states.bin"}, 2, tmp_path)
