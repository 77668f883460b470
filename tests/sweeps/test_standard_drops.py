"""TR 38.901's drops, against figures computed with Sionna 2.2.0's `UMi`, `UMa` and `InH`."""

import numpy as np
import pytest
from sweep_samples import DROPS, write_sweep

from mvvjax import InputError
from mvvjax.sweeps.sweep_file import read_sweep

HIGH_UP = {"model": "uma", "radius_m": [10, 500], "carrier_ghz": 0.7, "user_height_m": 22.5}


@pytest.fixture
def losses_db(tmp_path):
    def losses_db(drop, users=10):
        overrides = {"sweep.drop": {"carrier_ghz": 3.5} | drop, "users.count": users}
        return read_sweep(write_sweep(tmp_path, DROPS), overrides).points[0].population.losses_db(1, range(10_000))

    return losses_db


@pytest.mark.parametrize(
    ("model", "carrier_ghz", "station_m", "user_m", "ground_m", "clear_db", "blocked_db", "chance"),
    [
        ("umi", 3.5, 10, 1.5, 17, 70.1383, 79.1340, 1.00000),
        ("umi", 3.5, 10, 1.5, 120, 86.9670, 107.4221, 0.18032),
        ("umi", 3.5, 10, 1.5, 1500, 126.1907, 146.1049, 0.01200),
        ("umi", 28, 30, 7.5, 17, 91.7984, 102.6184, 1.00000),
        ("umi", 28, 30, 7.5, 120, 105.1635, 125.0844, 0.18032),
        ("umi", 28, 30, 7.5, 1500, 128.0421, 163.5422, 0.01200),
        ("uma", 3.5, 25, 1.5, 17, 71.0555, 81.5744, 1.00000),
        ("uma", 3.5, 25, 1.5, 120, 84.8031, 105.9951, 0.27653),
        ("uma", 3.5, 25, 1.5, 1500, 116.4475, 148.5451, 0.01200),
        ("uma", 0.7, 30, 7.5, 17, 56.8075, 63.5178, 1.00000),
        ("uma", 0.7, 30, 7.5, 120, 70.8090, 88.3896, 0.27653),
        ("uma", 0.7, 30, 7.5, 1500, 94.7770, 130.9655, 0.01200),
        ("indoor", 3.5, 3, 1, 3, 52.9170, 52.9170, 1.00000),
        ("indoor", 3.5, 3, 1, 20, 65.8266, 80.7595, 0.80907),
        ("indoor", 3.5, 3, 1, 80, 76.2072, 103.7408, 0.46644),
        ("indoor-mixed", 28, 5, 1.5, 3, 72.8248, 78.7532, 0.68183),
        ("indoor-mixed", 28, 5, 1.5, 20, 83.9643, 103.4146, 0.21150),
        ("indoor-mixed", 28, 5, 1.5, 80, 94.2738, 126.2385, 0.03357),
    ],
)
def test_the_losses_and_the_chance_of_a_line_of_sight(
    losses_db, model, carrier_ghz, station_m, user_m, ground_m, clear_db, blocked_db, chance
):
    drop = {"model": model, "carrier_ghz": carrier_ghz, "radius_m": ground_m, "shadowing_db": 0}
    drop |= {"station_height_m": station_m, "user_height_m": user_m}
    for is_clear, right_db in ((True, clear_db), (False, blocked_db)):
        np.testing.assert_allclose(losses_db(drop | {"line_of_sight": is_clear}, 1), right_db, atol=1e-4, rtol=0)
    mean_db = chance * clear_db + (1 - chance) * blocked_db
    assert losses_db(drop).mean() == pytest.approx(mean_db, abs=0.005 * (blocked_db - clear_db) + 1e-4)


@pytest.mark.parametrize(
    ("drop", "quantiles_db"),
    [
        ({"model": "umi", "radius_m": [10, 500]}, [85.9, 103.2, 121.9, 134.3, 141.0]),
        ({"model": "uma", "radius_m": [10, 500]}, [81.8, 99.2, 122.3, 132.8, 138.1]),
        ({"model": "indoor", "radius_m": [2, 60]}, [58.6, 64.8, 73.5, 99.3, 108.1]),
        ({"model": "indoor-mixed", "radius_m": [2, 60]}, [60.7, 69.6, 90.4, 103.7, 110.6]),
        (HIGH_UP, [65.2, 74.9, 92.4, 105.1, 110.9]),
        (HIGH_UP | {"line_of_sight": True, "shadowing_db": 0}, [65.8, 73.6, 82.1, 95.8, 100.5]),
    ],
)
def test_the_distribution_over_a_cell_with_shadowing(losses_db, drop, quantiles_db):
    np.testing.assert_allclose(np.quantile(losses_db(drop), [0.02, 0.1, 0.5, 0.9, 0.98]), quantiles_db, atol=0.5)
    np.testing.assert_array_equal(losses_db(drop, users=3), losses_db(drop)[:, :3])


@pytest.mark.parametrize(
    ("drop", "words"),
    [
        ({"model": "urban"}, "choose from umi, uma, indoor"),
        ({"carrier_ghz": 3.5e9}, "carrier_ghz: .uma. holds from 0.5 to 100"),
        ({"radius_m": [0, 100]}, "radius_m: .uma. holds from 10 to 5000, not at 0"),
        ({"user_height_m": 1}, "user_height_m: .uma. holds from 1.5"),
        ({"radius_m": None}, "radius_m: missing"),
        ({"exponent": 3}, "exponent: cannot go with model"),
        ({"model": None}, "carrier_ghz: goes with model"),
        ({"line_of_sight": "yes"}, "true or false"),
    ],
)
def test_a_drop_outside_its_model_is_refused(losses_db, drop, words):
    with pytest.raises(InputError, match=words):
        losses_db(HIGH_UP | drop)
