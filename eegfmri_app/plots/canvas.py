"""One style and one size for every figure."""

import io
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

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
    with mpl.rc_context(style):
        draw().savefig(
            buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
    return buffer.getvalue()


def as_png(draw: Callable[Arguments, Figure]) -> Callable[Arguments, bytes]:
    """Draw in the report's style, and return the picture."""

    @wraps(draw)
    def render(*args: Arguments.args, **kwargs: Arguments.kwargs) -> bytes:
        return _picture(partial(draw, *args, **kwargs))

    return render
