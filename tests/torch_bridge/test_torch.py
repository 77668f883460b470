import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mvvjax
from mvvjax import InputError, Status

torch = pytest.importorskip("torch")
# The warning is from within PyTorch's forward mode.
pytestmark = [pytest.mark.as_shipped, pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")]

RANDOM = np.random.default_rng(0)
Y, FADING = np.array([[1, 0.3], [0.6, 0.9]]), RANDOM.uniform(0.5, 1.5, (3, 4, 2))
ODDS = np.array([0.1, 0.2, 0.3, 0.4])
LINK = {"rate_bps": 1e7, "bandwidth_hz": 1e7, "slot_s": 0.1}


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def test_every_argument_s_gradient_passes_gradcheck():
    solver = mvvjax.Solver(smoothing=0.01)

    def outputs(y, gains, probabilities, rate_bps, bandwidth_hz, slot_s, noise_w):
        link = {"rate_bps": rate_bps, "bandwidth_hz": bandwidth_hz, "slot_s": slot_s, "noise_w": noise_w}
        found = mvvjax.torch.allocate(y, gains, probabilities, **link, solver=solver)
        return torch.cat([found.transmit_j, found.time_s[:, 0, 0], found.power_w[:, 1, 1]])

    inputs = [leaf(each) for each in (Y, FADING[:2], ODDS, [1.0, 1.2], 1.5, 0.5, [2.0])]
    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-5, atol=1e-6, rtol=1e-3, check_forward_ad=True)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-4), (torch.float64, 1e-7)])
def test_batches_broadcast_and_agree_with_plain_calls(dtype, tolerance):
    stored = leaf(1e-10 * FADING.T.copy(), dtype)
    gains, rates = stored.permute(2, 1, 0), leaf([[1e7], [2e7]], dtype)
    found = mvvjax.torch.allocate(torch.eye(2, dtype=torch.bool), gains, list(ODDS), **LINK | {"rate_bps": rates})
    assert not gains.is_contiguous() and found.ok.all() and found.gap.max() < 1e-5
    assert (found.power_w.shape, found.power_w.dtype) == ((2, 3, 4, 2), dtype)
    plain = [
        [mvvjax.allocate(np.eye(2), 1e-10 * own, ODDS, **LINK | {"rate_bps": rate}) for own in FADING]
        for rate in (1e7, 2e7)
    ]
    np.testing.assert_allclose(
        found.transmit_j.detach(), [[each.transmit_j for each in row] for row in plain], tolerance
    )
    found.transmit_j.sum().backward()
    # Energy falls in proportion as all gains rise, and the multipliers are its slope in the rate.
    assert float((stored.grad * stored.detach()).sum()) == pytest.approx(
        -found.transmit_j.sum().item(), 100 * tolerance
    )
    np.testing.assert_allclose(rates.grad[:, 0], [sum(each.multipliers.sum() for each in row) for row in plain], 1e-3)
    assert not jax.config.jax_enable_x64


def test_a_batch_of_one_keeps_its_axis_and_a_bad_item_gets_a_status():
    def found(gains):
        return mvvjax.torch.allocate(np.eye(2), torch.tensor(gains), ODDS, **LINK)

    assert found(FADING[:1]).transmit_j.shape == (1,) and found(FADING[0]).status is Status.OPTIMAL
    assert found(-FADING[:1]).status.tolist() == [Status.INVALID_INPUT]
    with pytest.raises(InputError, match=r"gains has \[3\], slot_s has \[2\]"):
        mvvjax.torch.allocate(np.eye(2), FADING, ODDS, **LINK | {"slot_s": torch.ones(2)})


def test_wrap_takes_nested_and_static_arguments_and_compiles_once():
    traces = []

    @mvvjax.torch.wrap
    def function(pair, power, *, scale, name):
        traces.append(name)
        return {name: scale * jnp.sin(pair[0]) * pair[1] ** power, "place": pair[0].argmax()}, pair[1].sum()

    for scale in (2.0, 3.0):
        first, second = leaf([0.1, 0.7]), leaf([2.0, 3.0])
        named, total = function([first, second], 2, scale=scale, name="wave")
        gradients = torch.autograd.grad(named["wave"].sum(), (first, second))
        expected = torch.autograd.grad((scale * first.sin() * second**2).sum(), (first, second))
        torch.testing.assert_close(gradients, expected)
        assert (named["place"].item(), total.item()) == (1, 5)
    assert traces == ["wave"]


def test_memory_is_shared_and_a_change_in_place_is_noticed():
    from mvvjax.torch import devices

    tensor = torch.ones(64)
    assert devices.to_jax(tensor).unsafe_buffer_pointer() == tensor.data_ptr()
    array = jnp.ones(64)
    assert devices.to_torch([array])[0].data_ptr() == array.unsafe_buffer_pointer()
    values = leaf([1.0, 2.0]) * 1
    result = mvvjax.torch.wrap(jnp.square)(values).sum()
    values += 1
    with pytest.raises(RuntimeError, match="inplace"):
        result.backward()


def test_a_result_may_be_changed_in_place():
    values = leaf([1.0, 2.0])
    mvvjax.torch.wrap(jnp.exp)(values).mul_(2).sum().backward()
    torch.testing.assert_close(values.grad, 2 * values.detach().exp())


def test_a_real_modem_and_a_rate_for_each_view_pass_gradcheck():
    def energy_j(rate_bps, cap, efficiency, on_air_w, **options):
        link = {"max_spectral_efficiency": cap, "amplifier_efficiency": efficiency, "on_air_w": on_air_w}
        link |= {"rate_bps": rate_bps, "bandwidth_hz": 1, "slot_s": 1, "noise_w": 1, "group_rate": "worst-user"}
        return mvvjax.torch.allocate(Y, FADING, ODDS, **link, **{"rates_by_view": True} | options).transmit_j

    inputs = [leaf(each) for each in ([0.5, 0.7], 2.0, 0.4, [9.0, 9.0, 6.0])]
    assert energy_j(*inputs).shape == (3,) and torch.autograd.gradcheck(energy_j, inputs, eps=1e-4, rtol=1e-3)
    with pytest.raises(InputError, match="rates_by_view=True"):
        energy_j(*inputs, rates_by_view=False)


def test_an_infinite_mcs_is_no_limit():
    def energy_j(**link):
        return mvvjax.torch.allocate(np.eye(2), 1e-10 * FADING[0], ODDS, **LINK, **link).transmit_j

    assert 0 < energy_j(max_spectral_efficiency=np.inf) == energy_j() < np.inf
