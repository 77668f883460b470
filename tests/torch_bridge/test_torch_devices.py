"""Tensors from other devices and other kinds of memory. Stand-ins play the GPUs."""

import contextlib
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import mvvjax

torch = pytest.importorskip("torch")
devices = pytest.importorskip("mvvjax.torch.devices")

CPU, GPU = torch.device("cpu"), torch.device("cuda:1")


def test_a_device_that_jax_lacks_goes_through_the_cpu_beside_a_cpu_scalar():
    pytest.importorskip("torch._lazy.ts_backend").init()  # a device of PyTorch's own, which needs no hardware
    scale = torch.tensor(2.0, requires_grad=True)
    values = torch.tensor([1.0, 3.0]).to("lazy").requires_grad_()
    total, place = mvvjax.torch.wrap(lambda scale, x: (scale * (x**2).sum(), x.argmax()))(scale, values)
    total.backward()
    assert total.device == place.device == values.grad.device == values.device and scale.grad.device == CPU
    assert (total.item(), place.item(), scale.grad.item(), values.grad.cpu().tolist()) == (20, 1, 10, [4, 12])


@pytest.mark.parametrize(("gpus", "work"), [([0, 1], GPU), ([0], CPU), (None, CPU)])
def test_a_gpu_does_the_work_only_if_jax_has_it(gpus, work, monkeypatch):
    def local_devices(backend):
        if gpus is None:
            raise RuntimeError(f"Unknown backend {backend}")
        return [SimpleNamespace(local_hardware_id=index) for index in gpus]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(devices, "_jax_has", devices._jax_has.__wrapped__)
    tensors = [torch.ones((), dtype=torch.float64), SimpleNamespace(device=GPU, dtype=torch.float32)]
    assert devices.placement(tensors) == (GPU, work, True)


def test_a_float64_scalar_does_not_widen_the_results_for_apple_s_gpu():
    apple = SimpleNamespace(device=torch.device("mps:0"), dtype=torch.float32)
    assert devices.placement([torch.ones((), dtype=torch.float64), apple]) == (apple.device, CPU, False)


def test_a_tensor_is_exported_with_its_own_gpu_current(monkeypatch):
    current = []

    @contextlib.contextmanager
    def select(device):
        current.append(device)
        yield
        current.pop()

    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(torch.cuda, "device", select)
    monkeypatch.setattr(jax.dlpack, "from_dlpack", lambda tensor: current == [tensor.device])
    assert devices.to_jax(torch.ones(2))


def test_a_pinned_tensor_is_taken(monkeypatch):
    pinned = torch.tensor([1.0, 3.0], requires_grad=True)
    monkeypatch.setattr(torch.Tensor, "is_pinned", lambda tensor: tensor.data_ptr() == pinned.data_ptr())
    assert pinned.__dlpack_device__() != torch.ones(2).__dlpack_device__()
    mvvjax.torch.wrap(jnp.square)(pinned).sum().backward()
    assert pinned.grad.tolist() == [2, 6]


def test_a_slice_is_aligned_before_jax_sees_it(monkeypatch):
    monkeypatch.setattr(jax.dlpack, "from_dlpack", lambda tensor: tensor)
    taken = devices.to_jax(torch.arange(4.0)[1:])
    assert taken.data_ptr() % 16 == 0 and taken.tolist() == [1, 2, 3]


def test_a_zero_with_no_memory_is_taken():
    assert devices.to_jax(torch._efficientzerotensor(3)).tolist() == [0, 0, 0]
