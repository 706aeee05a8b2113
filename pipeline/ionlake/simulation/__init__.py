"""Made-up DIA studies of three species, with their truth. docs/simulation.md describes the physics."""

from ionlake.simulation.acquisition import Measured, measure
from ionlake.simulation.report import Simulated, simulate
from ionlake.simulation.study import Study

__all__ = ["Measured", "Simulated", "Study", "measure", "simulate"]
