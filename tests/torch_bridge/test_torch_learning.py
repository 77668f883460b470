"""The three learning pieces on batches of tensors, against plain calls on each cell."""

import numpy as np
import pytest
from support import cell

import mvvjax
from mvvjax import InputError

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.as_shipped

CELL = cell([1.5, 2, 2.5], [100, 104, 108], cameras=3, subdivisions=2)
RANDOM = np.random.default_rng(0)
SCORES = RANDOM.normal(size=(2, 3, 5))
CELLS = {
    "requests": np.array([[1.5, 2, 2.5], [3, 1.5, 1]]),
    "gains": CELL.channel.gains * RANDOM.uniform(0.5, 2, (2, 8, 3)),
    "unserved_j": np.array([[np.inf] * 3, [np.inf, 4e-3, 0]]),
}


def test_each_item_is_its_own_cell_s_and_the_gradient_is_true():
    cells, scores = {name: torch.tensor(each) for name, each in CELLS.items()}, torch.tensor(SCORES, requires_grad=True)
    y = mvvjax.torch.fractional_y(CELL, scores, **cells)
    energies_j, chosen = (each(CELL, y, **cells) for each in (mvvjax.torch.relaxed_energy_j, mvvjax.torch.rounded_y))
    energies_j.sum().backward()
    for item, (requests, gains, unserved_j) in enumerate(zip(*CELLS.values(), strict=True)):
        own = CELL.replace(requests=requests, channel=mvvjax.Channel(gains), unserved_j=unserved_j)
        direction = RANDOM.normal(size=(3, 5))
        ys = [mvvjax.fractional_y(own, SCORES[item] + step * direction) for step in (-1e-3, 0, 1e-3)]
        before_j, at_j, after_j = (mvvjax.relaxed_energy_j(own, each) for each in ys)
        np.testing.assert_allclose(y[item].detach(), ys[1], atol=1e-12)
        np.testing.assert_array_equal(chosen[item].detach(), mvvjax.rounded_y(own, ys[1]))
        assert energies_j[item].item() == pytest.approx(at_j, rel=1e-6)
        assert np.vdot(scores.grad[item].numpy(), direction) == pytest.approx((after_j - before_j) / 2e-3, rel=1e-3)


def test_scores_can_be_by_view_and_mistakes_are_named():
    by_view = torch.tensor(SCORES[:, :1], dtype=torch.float32)
    expected = [mvvjax.fractional_y(CELL, each[0]) for each in SCORES]
    np.testing.assert_allclose(mvvjax.torch.fractional_y(CELL, by_view), expected, atol=1e-6)
    np.testing.assert_allclose(mvvjax.torch.fractional_y(CELL, by_view[0, 0]), expected[0], atol=1e-6)
    with pytest.raises(InputError, match="did you mean 'gains'"):
        mvvjax.torch.fractional_y(CELL, by_view, gain=CELLS["gains"])
    with pytest.raises(InputError, match=r"requests has \[3\], scores has \[2\]"):
        mvvjax.torch.fractional_y(CELL, by_view, requests=torch.ones(3, 3))


def test_an_allocation_with_gradients_prints_in_a_few_lines():
    gains, link = (
        torch.tensor(CELLS["gains"], requires_grad=True),
        {"rate_bps": 1e7, "bandwidth_hz": 1e7, "slot_s": 0.1},
    )
    text = str(mvvjax.torch.allocate(torch.eye(3), gains, CELL.channel.probabilities, **link))
    assert "status=<2 OPTIMAL>" in text and "time_s=<array 2 x 8 x 3>" in text and len(text.splitlines()) <= 3
