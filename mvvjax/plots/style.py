"""What every plot shares. Nothing here touches pyplot or Matplotlib's global settings."""

from pathlib import Path
from typing import TYPE_CHECKING

from mvvjax.io.atomic import atomic_write
from mvvjax.model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

PLOT_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#777777"
PALETTE = {"blue": BLUE, "orange": ORANGE, "green": GREEN, "red": RED, "purple": PURPLE, "sky": SKY, "grey": GREY}
# Further colours, from Tol's muted scheme.
PALETTE |= {"wine": "#882255", "teal": "#44AA99", "olive": "#999933", "indigo": "#332288", "sand": "#DDCC77"}
PALETTE |= {"black": "#000000"}


def new_figure(width_in: float = 6.4, height_in: float = 4.2, dpi: int = 150) -> "Figure":
    from mvvjax.plots.figure import SubmittableFigure

    return SubmittableFigure(figsize=(width_in, height_in), dpi=dpi, layout="constrained")


def plot_format(path: str | Path) -> str:
    """The format that the file's ending asks for; PNG if it has none."""
    ending = Path(path).suffix.lower().removeprefix(".") or "png"
    if ending not in PLOT_FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of .{', .'.join(PLOT_FORMATS)}")
    return ending


def save_figure(figure: "Figure", path: str | Path) -> None:
    file_format = plot_format(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=file_format)


def plain_ticks(axis: "Axis") -> None:
    """Numbers as they are written: no offset, no factor, and no power of ten from a millionth to a billion."""
    from matplotlib import ticker

    def written(value: float, _: int) -> str:
        return f"{value:,.9f}".rstrip("0").rstrip(".") if value == 0 or 1e-6 <= abs(value) < 1e9 else f"{value:.6g}"

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, place: written(value + 0.0, place).replace("-", "−")))
    axis.set_minor_formatter(ticker.NullFormatter())
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))


def plain_text(label: object) -> str:
    """A user's text as a label that Matplotlib shows as it is, never as mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label)).replace("$", r"\$")
    # A legend leaves out labels that begin with an underscore.
    return f" {text}" if text.startswith("_") else text
