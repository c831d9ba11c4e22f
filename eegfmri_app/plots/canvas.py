"""One style and one size for every figure."""

import io
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

WIDTH_INCHES = 10
BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#777777"

Arguments = ParamSpec("Arguments")


def new_figure(height: float, constrained: bool = True) -> Figure:
    figure = Figure((WIDTH_INCHES, height), dpi=110, layout="constrained" if constrained else None)
    FigureCanvasAgg(figure)
    return figure


def _picture(draw: Callable[[], Figure]) -> bytes:
    style: dict[Any, Any] = {
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "text.parse_math": False,  # a channel named "$x" is text
    }
    buffer = io.BytesIO()
    with mpl.rc_context(style), warnings.catch_warnings():
        # The font lacks some scripts. The report's text and tables have the names.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = FigureCanvasAgg(draw())
        canvas.draw()  # once; savefig would draw twice
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
        buffer, "png", compress_level=3
    )
    return buffer.getvalue()


def as_png(draw: Callable[Arguments, Figure]) -> Callable[Arguments, bytes]:
    """Draw in the report's style, and return the picture."""

    @wraps(draw)
    def render(*args: Arguments.args, **kwargs: Arguments.kwargs) -> bytes:
        return _picture(partial(draw, *args, **kwargs))

    return render
