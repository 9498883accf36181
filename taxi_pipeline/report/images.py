"""Figures as images inside the page. Nothing here touches pyplot or matplotlib's global state."""

import base64
import io

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def new_axes(
    inches: tuple[float, float], *, dpi: float, box: tuple[float, float, float, float]
) -> Axes:
    return Figure(figsize=inches, dpi=dpi, facecolor="white", layout="none").add_axes(box)


def data_url(axes: Axes, *, exact: bool) -> str:
    """WebP: exact for charts and flat colours, and lossy for the fine lines of streets."""
    figure, file = axes.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    options = {"lossless": True, "quality": 10} if exact else {"quality": 80}
    # The canvas's own method, unlike savefig, ignores a user's `savefig.*` settings.
    FigureCanvasAgg(figure).print_webp(file, pil_kwargs=options | {"method": 1})
    return f"data:image/webp;base64,{base64.b64encode(file.getvalue()).decode()}"
