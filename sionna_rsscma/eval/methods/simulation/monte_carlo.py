"""Monte Carlo simulation as a method. Its records and jobs need NumPy, so they are imported when a run starts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..method import METHODS, PointJob
from .keys import SimulationKeys

if TYPE_CHECKING:
    from ...point.point import Point
    from .counts import Counts


@METHODS.register("simulation")
class Simulation(SimulationKeys):
    """Monte Carlo simulation through the layers."""

    def check_sizes(self, point: Point) -> None:
        if problem := point.code.length_problem(point.layout):
            raise ValueError(problem)
        super().check_sizes(point)

    def read(self, stored: dict[str, Any]) -> Counts:
        from .counts import Counts

        return Counts.from_dict(stored)

    def restart_reason(self, point: Point, record: Counts) -> str | None:
        from .tasks import search_bits

        if record.search_bits < search_bits(point):
            return "a larger max_bits gives more bits to the search for the optimal power allocation"
        if point.searches_power and record.search_goal != self.goal(point):
            return f"their power allocation was optimal for stop_on = {record.search_goal}"
        missing = [name for name in self.measures if record.measured_frames(name) < record.tally.frames]
        return f"their frames ran without the measure {' and '.join(missing)}" if missing else None

    def job(self, point: Point, record: Counts | None) -> PointJob:
        from .job import SimulationJob

        return SimulationJob(point, record)
