"""Complex amplitudes are not power gains, however they arrive."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import LINK, cell

import mvvjax
from mvvjax import InputError

AMPLITUDES = np.array([[0.6 + 0.8j, 1], [1, 0.8 - 0.6j]]) * 1e-5
USES = {
    "allocate": lambda gains: mvvjax.allocate(np.eye(2), gains, [0.5, 0.5], **LINK).transmit_j,
    "solve": lambda gains: mvvjax.solve(cell([1, 2], channel=mvvjax.Channel(gains)), method="server").energy_j,
}
MODES = {
    "plain": lambda use: use,
    "jit": jax.jit,
    "vmap": lambda use: lambda gains: jax.vmap(use)(jnp.stack([gains, gains])),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("use", USES)
def test_complex_gains_are_refused(use, mode):
    with pytest.raises(InputError, match="must hold real numbers"):
        MODES[mode](USES[use])(AMPLITUDES)
