"""Tables that draw themselves."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure


class DrawnTable(pd.DataFrame):
    """A table of results with a figure of its own. `figure` makes it."""

    _metadata = ["figure"]
    figure: Callable[..., Figure]

    def plot(self, *args: object, **kwargs: object) -> Figure:
        """Draw the table's figure, on ``ax`` if it is given. With any other argument, it is pandas' own `plot`."""
        own = not args and set(kwargs) <= {"ax"} and hasattr(self, "figure")
        return self.figure(**kwargs) if own else pd.DataFrame(self).plot(*args, **kwargs)


def drawn(table: pd.DataFrame, figure: Callable[..., Figure], *arguments: object) -> DrawnTable:
    """Return a table whose figure is made from it and some `arguments`."""
    drawn_table = DrawnTable(table)
    drawn_table.figure = partial(figure, table, *arguments)
    return drawn_table
