from pathlib import Path

import torch
from manual import Blocks
from matplotlib.figure import Figure

import mvvjax.torch
from examples.common import run

# Four users: the first two share a view, and the others have one each.
Y = torch.tensor([[1.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
STATES = 32


def drops(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Path losses [count, K] in dB, and Rayleigh gains [count, S, K]."""
    loss_db = 80 + 20 * torch.rand(count, len(Y))
    return loss_db, 10 ** (-loss_db[:, None] / 10) * torch.empty(count, STATES, len(Y)).exponential_()


def energy_db(shares: torch.Tensor, gains: torch.Tensor) -> torch.Tensor:
    """The mean transmit energy in dB over 1 mJ, when an antenna's gain is shared out among the users."""
    link = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1}
    found = mvvjax.torch.allocate(Y, gains * len(Y) * shares[:, None], torch.full([STATES], 1 / STATES), **link)
    return 10 * torch.log10(found.transmit_j / 1e-3).mean()


def train(plot: Path, small: bool) -> dict[str, float]:
    """Trains a PyTorch network, through the allocation, to share an antenna's gain among users by their path losses."""
    torch.manual_seed(0)
    steps, batch, unseen = (40, 16, 16) if small else (300, 64, 640)
    network = torch.nn.Sequential(
        torch.nn.Linear(len(Y), 32), torch.nn.GELU(), torch.nn.Linear(32, len(Y)), torch.nn.Softmax(dim=-1)
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    trial_db, trial_gains = drops(unseen)

    def on_unseen_db(shares: torch.Tensor) -> float:
        parts = zip(shares.detach().split(batch), trial_gains.split(batch), strict=True)
        return torch.stack([energy_db(*part) for part in parts]).mean().item()

    curve = {}
    for step in range(steps + 1):
        if step % 20 == 0:
            curve[step] = on_unseen_db(network((trial_db - 90) / 5))
        loss_db, gains = drops(batch)
        optimiser.zero_grad()
        energy_db(network((loss_db - 90) / 5), gains).backward()
        optimiser.step()

    rules = {"equal shares": on_unseen_db(torch.full_like(trial_db, 1 / len(Y)))}
    rules["shares that even out the path loss"] = on_unseen_db(
        torch.nn.functional.normalize(10 ** (trial_db / 10), p=1)
    )
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(curve), list(curve.values()), "o-", label="network")
    for (name, value), style in zip(rules.items(), ("--", ":"), strict=True):
        axes.axhline(value, color="0.4", linestyle=style, label=name)
    axes.set(xlabel="Training steps", ylabel="Transmit energy on unseen drops (dB over 1 mJ)")
    axes.legend(loc="center right")
    figure.savefig(plot, dpi=110)
    return {f"{name}, dB over 1 mJ": value for name, value in (rules | {"network": curve[steps]}).items()}


def for_manual(figures: dict[str, float]) -> Blocks:
    saved_db = figures["equal shares, dB over 1 mJ"] - figures["network, dB over 1 mJ"]
    return {"train-torch": f"On unseen drops it needs {saved_db:.1f} dB less transmit energy than equal shares.\n"}


if __name__ == "__main__":
    run(train, "train-torch.png", for_manual)
