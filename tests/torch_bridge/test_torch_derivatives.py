"""Derivatives through the bridge, against PyTorch's own, finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mvvjax

torch = pytest.importorskip("torch")
# From within PyTorch's forward mode and `linearize`.
pytestmark = [
    pytest.mark.as_shipped,
    pytest.mark.filterwarnings("ignore:.*torch.jit.script.*", "ignore:Attempted to insert a get_attr Node"),
]
func, functional, forward_ad = torch.func, torch.autograd.functional, torch.autograd.forward_ad

RANDOM = np.random.default_rng(1)
POINT, BATCH = torch.tensor(RANDOM.uniform(0.5, 1.5, 3)), torch.tensor(RANDOM.uniform(0.5, 1.5, (3, 3)))
FADING, ODDS = torch.tensor(RANDOM.uniform(0.5, 1.5, (4, 2))), np.array([0.1, 0.2, 0.3, 0.4])
LINK = {"bandwidth_hz": 1.0, "slot_s": 1.0, "noise_w": 1.0}
CLOSE = {"rtol": 1e-4, "atol": 0}


def formula(xp, x, weights):
    """With an output that goes unused, and one that has no derivative."""
    return (xp.sin(x * weights) * x.sum()).sum(), x**2, x.argmax()


WRAPPED = mvvjax.torch.wrap(lambda x, weights: formula(jnp, x, weights))


def leaf(values):
    return values.clone().requires_grad_()


def backward_of(function, point):
    point = leaf(point)
    return torch.autograd.grad(function(point).sum(), point)[0]


def slope_of(function):
    return lambda x: torch.autograd.grad(function(x), x, create_graph=True)[0]


def forward_over_backward(function):
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(leaf(POINT), BATCH[0])
        return forward_ad.unpack_dual(torch.autograd.grad(function(dual), dual)[0]).tangent


def tangent_of(function, point):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(point, BATCH[0]))).tangent


def batch_of_backwards(function):
    point = leaf(POINT)
    return torch.vmap(lambda weight: torch.autograd.grad(function(point), point, weight))(POINT)


def checkpointed(function):
    from torch.utils.checkpoint import checkpoint

    return lambda x: checkpoint(function, x, use_reentrant=False)


USES = {
    "hessian": lambda f: functional.hessian(f, POINT),
    "vectorized hessian": lambda f: functional.hessian(f, POINT, vectorize=True),
    "forward hessian": lambda f: functional.hessian(f, POINT, vectorize=True, outer_jacobian_strategy="forward-mode"),
    "jvp": lambda f: functional.jvp(f, POINT, BATCH[0]),
    "hvp": lambda f: functional.hvp(f, POINT, BATCH[0]),
    "penalty": lambda f: backward_of(lambda x: f(x) + slope_of(f)(x).square().sum(), POINT),
    "penalty on a vectorized jacobian": lambda f: backward_of(
        lambda x: functional.jacobian(f, x, create_graph=True, vectorize=True).square(), POINT
    ),
    "third order": lambda f: functional.hessian(lambda x: slope_of(f)(x)[0], POINT),
    "forward over backward": forward_over_backward,
    "backward over forward": lambda f: backward_of(lambda x: tangent_of(f, x), POINT),
    "checkpoint": lambda f: functional.hessian(checkpointed(f), POINT),
    "func.grad": lambda f: func.grad(f)(POINT),
    "func.vjp": lambda f: func.vjp(f, POINT)[1](POINT[0]),
    "func.linearize": lambda f: func.linearize(f, POINT)[1](BATCH[0]),
    "linearize of grad": lambda f: func.linearize(func.grad(f), POINT)[1](BATCH[0]),
    "func.hessian": lambda f: func.hessian(f)(POINT),
    "jacrev of jacrev": lambda f: func.jacrev(func.jacrev(f))(POINT),
    "jacrev of jacfwd": lambda f: func.jacrev(func.jacfwd(f))(POINT),
    "jacfwd of jacfwd": lambda f: func.jacfwd(func.jacfwd(f))(POINT),
    "jacrev with no grad": lambda f: torch.no_grad()(func.jacrev(f))(POINT),
    "vmap of vmap": lambda f: torch.vmap(torch.vmap(f, 1), 2)(BATCH[:, :, None] * POINT[:2]),
    "vmap of grad": lambda f: torch.vmap(func.grad(f), 1)(BATCH),
    "grad of vmap": lambda f: func.grad(lambda x: torch.vmap(f)(x).prod())(BATCH),
    "jvp of vmap": lambda f: func.jvp(torch.vmap(f), (BATCH,), (BATCH.T,)),
    "backward of vmap": lambda f: backward_of(torch.vmap(f), BATCH),
    "backward of func.grad": lambda f: backward_of(func.grad(f), POINT),
    "vmap of autograd.grad": batch_of_backwards,
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_every_way_to_differentiate_agrees_with_pytorch_s_own(use):
    found = use(lambda x: WRAPPED(x, BATCH[1])[0])
    torch.testing.assert_close(found, use(lambda x: formula(torch, x, BATCH[1])[0]))


def test_levels_that_move_different_inputs_are_kept_apart():
    def mixed(function):
        slope = func.grad(lambda x, weights: function(x, weights)[0])
        return func.jacfwd(slope, 1)(POINT, BATCH[1]), torch.vmap(func.jacrev(slope, 1), (None, 0))(POINT, BATCH)

    torch.testing.assert_close(mixed(WRAPPED), mixed(lambda *both: formula(torch, *both)))


@pytest.mark.filterwarnings("ignore:Please use `torch.vmap`")  # from within the gradcheck of PyTorch 2.6
def test_complex_derivatives_follow_pytorch_s_convention():
    @mvvjax.torch.wrap
    def reflect(amplitude, phase):
        field = amplitude * jnp.exp(1j * phase.astype(complex)) + amplitude.conj() ** 2
        return field, abs(field) ** 2

    def function(amplitude, phase):
        field, power = reflect(amplitude.conj(), phase)  # conjugate views, going in and coming back
        return field.conj(), power

    inputs = leaf(torch.complex(POINT, BATCH[0])), leaf(BATCH[1])
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(function, inputs, check_fwd_over_rev=True)


@pytest.mark.parametrize(("dtype", "real"), [(torch.complex64, torch.float32), (torch.complex128, torch.float64)])
def test_a_phase_shifter_has_its_closed_form_in_its_own_precision(dtype, real):
    phase = torch.ones((), dtype=real, requires_grad=True)
    power = mvvjax.torch.wrap(lambda field: abs(1 + field) ** 2)(torch.exp(1j * phase).to(dtype))
    torch.testing.assert_close(power, 2 + 2 * phase.cos())
    torch.testing.assert_close(torch.autograd.grad(power, phase)[0], -2 * phase.sin())


def test_the_energy_s_curvature_in_the_rate_has_its_closed_form():
    def energy_j(rate_bps):
        """One user at a gain of 1 needs 2^rate - 1."""
        return mvvjax.torch.allocate([[1]], [[1]], [1], rate_bps=rate_bps, **LINK).transmit_j

    rate_bps, ln2 = POINT[0], np.log(2)
    torch.testing.assert_close(functional.jvp(energy_j, rate_bps, POINT[1])[1], ln2 * 2**rate_bps * POINT[1], **CLOSE)
    torch.testing.assert_close(functional.hessian(energy_j, rate_bps), ln2**2 * 2**rate_bps, **CLOSE)
    torch.testing.assert_close(torch.vmap(func.grad(energy_j))(POINT), ln2 * 2**POINT, **CLOSE)


def test_an_allocation_s_second_derivatives_agree_with_finite_differences():
    def outputs(gains, rate_bps):
        smooth = mvvjax.Solver(smoothing=0.01)
        found = mvvjax.torch.allocate(np.eye(2), gains, ODDS, rate_bps=rate_bps, **LINK, solver=smooth)
        return torch.stack([found.transmit_j, found.time_s[0, 0], found.power_w[1, 1]])

    inputs, tolerances = (leaf(FADING), leaf(POINT[0])), {"eps": 1e-5, "atol": 1e-5, "rtol": 1e-3}
    assert torch.autograd.gradgradcheck(outputs, inputs, leaf(POINT), **tolerances)


def test_a_first_derivative_does_not_run_the_function_again():
    runs = []

    @mvvjax.torch.wrap
    def counted(x):
        jax.debug.callback(lambda: runs.append(1))
        return jnp.sin(x).sum()

    for use in (
        lambda: backward_of(counted, POINT),
        lambda: backward_of(torch.vmap(counted), BATCH),
        lambda: slope_of(counted)(leaf(POINT)),
        lambda: tangent_of(counted, leaf(POINT)),
        lambda: func.grad(counted)(POINT),
    ):
        runs.clear()
        use()
        jax.effects_barrier()
        assert len(runs) == 1
    runs.clear()
    functional.hessian(counted, POINT)
    jax.effects_barrier()
    assert len(runs) == 2  # and not once for each row


def test_higher_derivatives_use_the_values_that_the_call_had():
    with torch.inference_mode():
        frozen = BATCH[0].clone()
    point, refilled = leaf(POINT), np.ones(3)
    total = mvvjax.torch.wrap(lambda x, a, b: (a * b * x**2).sum())(point, frozen, refilled)
    refilled[:] = 7
    (slope,) = torch.autograd.grad(total, point, create_graph=True)
    torch.testing.assert_close(torch.autograd.grad(slope.sum(), point)[0], 2 * BATCH[0])
