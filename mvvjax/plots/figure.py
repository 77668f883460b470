"""Our figures' class. It is in a file of its own, since importing Matplotlib takes a while."""

import io
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

# TrueType. Publishers refuse Type 3, which is Matplotlib's default.
_FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


class SubmittableFigure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        # A file of several pages embeds its fonts later, under the caller's settings, which must then be the same.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _FONTS):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows it by this, even if pyplot was never imported."""
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()
