"""A quantity's empirical distribution function over the draws, with a panel for each point."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.model.errors import InputError
from mvvjax.plots.frame import MOST_PANELS, add_legend, add_title, label_x, new_panels
from mvvjax.plots.key_names import setting_label, short_label
from mvvjax.plots.lines import lines_of
from mvvjax.plots.look import Look
from mvvjax.plots.panel import scale_of, scale_options
from mvvjax.plots.quantities import PlottedQuantity, Summary, caveats, draws_text
from mvvjax.plots.style import plain_text, plain_ticks
from mvvjax.plots.sweep import panel_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A curve is then true to under a line's width.
_MOST_STEPS = 2000
_MARKER_SPACING = 0.2


def distribution_figure(
    quantity: PlottedQuantity,
    vary: dict[str, list[Any]],
    summary: Summary,
    values: dict[int, dict[str, np.ndarray]],
    look: Look,
    over: str,
) -> "Figure":
    """`values` are by point and method, with NaN for a draw that has none, or that was not chosen."""
    keys, firsts = [key for key in vary if len(vary[key]) > 1], {row["point"]: row for row in summary}
    if len(firsts) > MOST_PANELS:
        raise InputError(f"at: a distribution shows up to {MOST_PANELS} points, not {len(firsts):,}; hold {keys[0]}")
    methods = list(dict.fromkeys(row["method"] for row in summary))
    every = quantity.factor * np.concatenate([values[point][method] for point in firsts for method in methods])
    every = every[np.isfinite(every)]
    scale, lines = scale_of(quantity, every, look.scale), lines_of(methods)
    with look.in_force():
        figure, panels = new_panels([panel_title(keys, row) for row in firsts.values()], look)
        for axes, point in zip(panels, firsts, strict=True):
            for place, method in enumerate(methods):
                x, y = _steps(quantity.factor * values[point][method], every, is_of_all=not over)
                style = lines[method].style(look.stroke)
                style["label"] = short_label(look.label_of(method), 60)
                axes.plot(x, y, markevery=(_MARKER_SPACING * (place + 0.5) / len(methods), _MARKER_SPACING), **style)
            axes.set_xscale(scale, **scale_options(scale))
            axes.set(ylim=(-0.03, 1.03), ylabel="Share of draws (CDF)")
            plain_ticks(axes.xaxis)
            axes.grid(color="0.9", linewidth=0.6)
        label_x(panels, plain_text(quantity.label))
        add_legend(figure)
        fixed = [setting_label(key, own[0]) for key, own in vary.items() if key not in keys]
        mark = "Of only the draws {}" if over else "A curve ends at the share of the draws {}"
        add_title(figure, look, [draws_text(summary), *fixed], caveats(quantity, summary, look.labels, over, mark))
    return look.finished(figure)


def _steps(values: np.ndarray, every: np.ndarray, is_of_all: bool) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the staircase, from the least of `every` to the most."""
    rising = np.sort(values[np.isfinite(values)])
    if not len(rising):
        return np.empty(0), np.empty(0)
    places = np.unique(np.linspace(0, len(rising) - 1, min(len(rising), _MOST_STEPS)).round().astype(int))
    shares = np.append(0, places + 1) / (len(values) if is_of_all else len(rising))
    return np.concatenate([[every.min()], rising[places].repeat(2), [every.max()]]), shares.repeat(2)
