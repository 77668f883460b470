"""What a playout buffer, the scheduler's feedback and a trace's levels cost in energy. Nothing here is timed."""

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.cells import random_cell
from benchmarks.harness import CONFIGS, Run


def _levels() -> str:
    def row(levels: int | None) -> tuple[int, float]:
        scenario = mvvjax.load(CONFIGS / "traces.toml", {"channel.levels": levels})
        return len(scenario.channel.gains), float(mvvjax.solve(scenario, method="server").transmit_j)

    found = {levels: row(levels) for levels in (1, 2, 3, 4, 6, 8, 12, None)}
    rows = [["Joint states", *(f"{states:,}" for states, _ in found.values())]]
    rows.append(
        ["Transmit energy above the last", *(f"{each_j / found[None][1] - 1:.1%}" for _, each_j in found.values())]
    )
    return table(["`levels`", *(str(levels or "All readings") for levels in found)], rows)


def measure(run: Run) -> Blocks:
    source = mvvjax.read_channel({"fading": "rayleigh", "path_loss_db": np.linspace(85, 95, 10).tolist()}, 10)
    scenario, slots = random_cell(0, 10, channel=source.channel), run.count(100_000)
    plan = mvvjax.solve(scenario)
    capped = scenario.replace(selection=plan.y, peak_power_w=1.5 * plan.transmit_j / scenario.slot_s)
    plans = (scenario, plan), (capped, mvvjax.solve(capped))

    def above_plan(result: mvvjax.Replay) -> str:
        return f"{result.transmit_j / result.planned_transmit_j - 1:+.1%}"

    def with_buffer(buffer_s: float) -> list[str]:
        results = [mvvjax.replay(*each, slots, source=source, buffer_s=buffer_s) for each in plans]
        return [
            f"{buffer_s:g} s",
            *(cell for each in results for cell in (above_plan(each), f"{each.stall_share.max():.2%}")),
        ]

    def with_feedback(feedback: float) -> list[str]:
        result = mvvjax.replay(scenario, plan, slots, source=source, feedback=feedback)
        buffers = (f"{each:,.1f} s" for each in (np.median(result.buffer_s), result.buffer_s.max()))
        return [f"{feedback:g}", f"{result.worst_rate_share:.4f}", above_plan(result), *buffers]

    columns = ["Energy against the plan", "Most stalled time"]
    return {
        "buffers": table(
            ["Buffer", *columns, *(f"{each}, with the peak" for each in columns)],
            [*map(with_buffer, (0.5, 1, 2, 5, 10, 30))],
        ),
        "feedback": table(
            ["`--feedback`", "Worst rate, over the required", columns[0], "Median buffer", "Largest buffer"],
            [*map(with_feedback, (0, 0.01, 0.03, 0.1))],
        ),
        "levels": _levels(),
    }
