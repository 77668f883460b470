"""What every plot shares. Nothing here touches pyplot or Matplotlib's global settings."""

from pathlib import Path
from typing import TYPE_CHECKING

from mvvjax.io.atomic import atomic_write
from mvvjax.model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#777777"
PALETTE = {"blue": BLUE, "orange": ORANGE, "green": GREEN, "red": RED, "purple": PURPLE, "sky": SKY, "grey": GREY}
# Further colours, from Tol's muted scheme.
PALETTE |= {"wine": "#882255", "teal": "#44AA99", "olive": "#999933", "indigo": "#332288", "sand": "#DDCC77"}
PALETTE |= {"black": "#000000"}


def new_figure(width_in: float = 6.4, height_in: float = 4.2) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=150, layout="constrained")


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


def plain_text(label: object) -> str:
    """A user's text as a label that Matplotlib shows as it is, never as mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label)).replace("$", r"\$")
    # A legend leaves out labels that begin with an underscore.
    return f" {text}" if text.startswith("_") else text
