"""Series drawn as steps along a result's time axis."""

from datetime import datetime
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from ucjax.formats.json_file import Document


class Timeline:
    """In dates if the result has a start time, and else in hours."""

    def __init__(self, system: Document, periods: int) -> None:
        self.periods, self.hours = periods, system.get("period_minutes", 60) / 60
        self.title: str | None = "hours from the start"
        self._origin: Any = 0
        self._step = self.hours
        if "start_time" in system:
            start = datetime.fromisoformat(system["start_time"]).replace(tzinfo=None)
            self.title, self._origin = None, np.datetime64(start, "s")
            self._step = np.timedelta64(round(3600 * self.hours), "s")

    def at(self, periods: Any) -> Any:
        return self._origin + self._step * periods

    def steps(
        self, name: str, values: ArrayLike, colour: str | None = None, **style: Any
    ) -> go.Scatter:
        values = np.asarray(values, np.float32)
        line = {"shape": "hv", "color": colour, "width": 0 if "stackgroup" in style else 2}
        return go.Scatter(
            name=name,
            x=self.at(np.arange(len(values) + 1)),
            y=np.append(values, values[-1:]),
            mode="lines",
            line=line | style.pop("line", {}),
            yhoverformat=",.2f",
            **style,
        )

    def area(self, name: str, values: ArrayLike, colour: str, group: str = "supply") -> go.Scatter:
        return self.steps(name, values, colour, stackgroup=group, fillcolor=colour)
