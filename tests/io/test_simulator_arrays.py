"""Channels as simulators give them: complex arrays with antennas and subcarriers, in any of their files."""

import io
import json
import re
import struct

import h5py
import jax
import numpy as np
import pytest
from scipy.io import savemat

from mvvjax import InputError, read_channel

NAMES = ["state", "user", "rx_antenna", "tx_antenna", "subcarrier"]
H = np.random.default_rng(0).normal(size=(6, 3, 2, 4, 5, 2)) @ [1e-5, 1e-5j]


def by_loops(h):
    slots, users, _, senders, subcarriers = h.shape
    return [
        [np.linalg.norm(h[slot, user, :, :, subcarrier]) ** 2 / senders for user in range(users)]
        for slot in range(slots)
        for subcarrier in range(subcarriers)
    ]


def assert_read(table, h=H, folder="."):
    source = read_channel(table, h.shape[1], folder)
    np.testing.assert_allclose(source.channel.gains, by_loops(h), rtol=1e-6)
    assert source.channel.subcarriers == h.shape[-1]
    return source


@pytest.mark.parametrize("seed", range(8))
def test_the_axes_can_be_in_any_order_among_others_of_length_1(seed):
    random = np.random.default_rng(seed)
    order = random.permutation(5)
    array = np.expand_dims(H.transpose(order), tuple(random.choice(6, seed % 3, replace=False)))
    assert_read({"states": array, "axes": [NAMES[each] for each in order]})


def test_states_can_have_several_axes_and_real_entries_are_powers():
    split = abs(H.reshape(2, 3, 3, 2, 4, 5).transpose(0, 2, 3, 4, 1, 5)) ** 2
    source = assert_read(
        {"states": split, "axes": ["State", "user", "rx_antenna", "tx_antenna", "state", "subcarrier"]}
    )
    assert source.notes[0].startswith("states: 6 slots, 5 subcarriers in each slot, 2 receive antennas that add, 4 tr")
    assert_read({"states": H[:, :1], "axes": ["state", *NAMES[2:]]}, H[:, :1])
    assert_read({"states": H[:, :, 0, 0, 0].tolist()}, H[:, :, :1, :1, :1])


def test_a_traced_array_has_a_gradient():
    def mean_gain(scale):
        return 1e10 * read_channel({"states": scale * H.astype(np.complex64), "axes": NAMES}, 3).channel.gains.mean()

    with jax.numpy_dtype_promotion("standard"):
        assert jax.grad(mean_gain)(1.0) == pytest.approx(2e10 * np.mean(by_loops(H)), rel=1e-5)


@pytest.mark.parametrize(
    ("simulator", "array", "h"),
    [
        ("Sionna", H[:, :, :, None, :, None], H),
        ("Sionna RT", H.transpose(1, 2, 3, 0, 4)[:, :, None], H),
        ("DeepMIMO", H[0], H[:1]),
        ("QuaDRiGa", H.transpose(2, 3, 4, 0, 1), H),
        ("MATLAB's 5G Toolbox", H.transpose(4, 0, 2, 3, 1), H),
    ],
)
def test_the_error_has_the_shape_and_a_line_that_reads_it(simulator, array, h):
    with pytest.raises(InputError, match=re.escape(f"has the shape {array.shape}")) as refusal:
        read_channel({"states": array}, 3)
    line = re.search(rf"axes = (\[[^]]*\]) if it is {simulator}'s", str(refusal.value))
    assert_read({"states": array, "axes": json.loads(line[1])}, h)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"states": H[:3, :, 0, 0, 0]}, r"shape \(3, 3\), and its axes need names.*axes = .\"state\", \"user\"."),
        ({"states": H[:, :, 0, 0, 0].T}, r"transpose it, or write axes = .\"user\", \"state\"."),
        ({"states": H[:, :2]}, "no axis for the 3 users"),
        ({"states": H, "axes": NAMES[:4]}, "the 4 names of channel.axes do not fit"),
        ({"states": H, "axes": NAMES[::-1]}, "do not fit it with 3 users"),
        ({"states": H[:, :, :1, :, :1], "axes": NAMES[:4]}, "fit it in more than one way"),
        ({"states": H, "axes": [*NAMES[:3], "transmitter", "subcarrier"]}, "with 4 transmitters; keep the one"),
        ({"states": H, "axes": ["user"] * 5}, '"user" twice'),
        ({"states": H, "axes": ["subcarriers"]}, "did you mean 'subcarrier'"),
        ({"states": H, "axes": "user"}, "must be a list"),
        ({"states": H, "axes": NAMES, "array": "H"}, "channel.array: must be the name"),
        ({"states": H * np.nan, "axes": NAMES}, "NaN"),
        ({"states": H.real, "axes": NAMES}, "is negative"),
        ({"states": H, "axes": NAMES, "probabilities": np.full(30, 1 / 30)}, "a list of 6 entries"),
        ({"states": H, "axes": NAMES, "samples": 300_000}, "counts slots, to 209,715 or less"),
        ({"fading": "rayleigh", "axes": NAMES}, "goes with channel.states"),
    ],
)
def test_what_is_in_doubt_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        read_channel(table, 3)


def write_hdf5(path, is_matlab=False, **arrays):
    """MATLAB stores an array's axes backwards, its complex numbers as pairs, and text as 16-bit numbers."""
    with h5py.File(path, "w", userblock_size=512 * is_matlab) as file:
        for name, array in arrays.items():
            if not is_matlab:
                file[name] = array
                continue
            kind = "char" if isinstance(array, str) else "double"
            array = np.frombuffer(array.encode("utf-16-le"), "<u2")[None] if kind == "char" else np.atleast_2d(array)
            pairs = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            stored = file.create_dataset(name, data=pairs if np.iscomplexobj(array) else array.T, compression="gzip")
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
    if is_matlab:
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


def write_matlab(path, **arrays):
    """With a string in double quotes, which is an object, before the arrays."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    parts = [element(6, struct.pack("<II", 17, 0)), *(element(1, word) for word in (b"site", b"MCOS", b"string"))]
    savemat(buffer := io.BytesIO(), arrays, do_compression=True)
    path.write_bytes(buffer.getvalue()[:128] + element(14, b"".join(parts)) + buffer.getvalue()[128:])


def write_numpy(path, **arrays):
    with open(path, "wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    "write", [write_numpy, write_matlab, write_hdf5, lambda path, **arrays: write_hdf5(path, True, **arrays)]
)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_every_kind_of_file_gives_the_same_channel(tmp_path, write, dtype):
    table, workspace = {"states": "h", "axes": NAMES}, {"H": H.astype(dtype), "model": "urban micro", "fc": 3.5e9}
    write(tmp_path / "h", **workspace, probabilities=np.arange(6) / 15)
    channel = assert_read(table, folder=tmp_path).channel
    np.testing.assert_allclose(channel.probabilities, np.arange(6).repeat(5) / 75)
    write(tmp_path / "h", **workspace, delays=np.ones(7))
    assert_read(table | {"array": "h"}, folder=tmp_path)
    for keys in ({}, {"array": "G"}):
        with pytest.raises(InputError, match=r'of shape \(6, 3, 2, 4, 5\), write array = "H"'):
            read_channel(table | keys, 3, tmp_path)
    with pytest.raises(InputError, match="must hold plain numbers"):
        read_channel(table | {"array": "model"}, 3, tmp_path)
    (tmp_path / "h").write_bytes((tmp_path / "h").read_bytes()[:-900])
    with pytest.raises(InputError, match="not a whole|damaged"):
        read_channel(table | {"array": "H"}, 3, tmp_path)


def test_matlab_drops_last_axes_of_length_1_and_has_structures(tmp_path):
    write_hdf5(tmp_path / "h", True, **{"run/H": H[:, :, :, 0, 0]})
    assert_read({"states": "h", "array": "run.H", "axes": NAMES}, H[:, :, :, :1, :1], tmp_path)


def test_an_hdf5_file_leads_to_no_other_file_and_to_no_huge_array(tmp_path):
    write_hdf5(tmp_path / "other", gains=np.ones((4, 3)))
    with h5py.File(tmp_path / "h", "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other", "gains")
        file.create_dataset("outside", (4, 3), float, external=[(tmp_path / "other", 0, 96)])
        file.create_dataset("huge", (2**40, 3), float, chunks=(8, 3))
    for name, words in (("linked", "has no array"), ("outside", "never opened"), ("huge", "over the limit")):
        with pytest.raises(InputError, match=words):
            read_channel({"states": "h", "array": name}, 3, tmp_path)


@pytest.mark.parametrize(
    ("spike", "words"),
    [
        (np.s_[5], "state 6 of 64 is 6. dB stronger than the others for user 1, and .* for users 2, 3 too"),
        (np.s_[5, 1], "state 6 of 64 is 6. dB stronger than the others for user 2. "),
    ],
)
@pytest.mark.parametrize("subcarriers", [1, 8])
def test_a_spike_is_remarked_on(spike, words, subcarriers):
    gains = np.random.default_rng(1).exponential(1e-10, (64, 3, subcarriers))
    table = {"states": gains, "axes": ["state", "user", "subcarrier"]}
    assert "spike" not in read_channel(table, 3).notes[-1] and read_channel({"states": gains[..., 0]}, 3).notes == ()
    gains[spike] = 1e-3 * (1 + np.arange(subcarriers) / 100)
    assert re.search(words, read_channel(table, 3).notes[-1])


def test_a_spike_on_one_subcarrier_of_a_single_slot_is_remarked_on():
    gains = np.random.default_rng(1).exponential(1e-10, (3, 64))
    gains[2, 9] = 1e-3
    notes = read_channel({"states": gains, "axes": ["user", "subcarrier"]}, 3).notes
    assert "subcarrier 10 of state 1 of 1 is" in notes[-1]
