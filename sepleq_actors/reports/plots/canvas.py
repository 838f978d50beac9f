"""A matplotlib figure that a notebook shows without pyplot or a magic."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter calls `_repr_png_` on a cell's last value."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=100)
        return content.getvalue()
