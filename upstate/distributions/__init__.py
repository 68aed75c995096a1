"""The processes as PyMC distributions, on plain arrays. Importing this loads PyMC."""

from upstate.distributions.processes import (
    BEAR1,
    EAR1,
    CopulaAR,
    GeometricProcess,
    MarshallOlkin,
    Regimes,
)

__all__ = ["BEAR1", "EAR1", "CopulaAR", "GeometricProcess", "MarshallOlkin", "Regimes"]
