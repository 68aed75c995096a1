"""Generative models. Each can `simulate`, `fit`, and build itself in PyMC.

A model that is exported here takes part in `compare` and can be named in `calibrate`.
"""

from upstate.models.bear1 import BEAR1
from upstate.models.copula_ar import CopulaAR
from upstate.models.ear1 import EAR1
from upstate.models.engine.fit import Fit
from upstate.models.engine.model import Model
from upstate.models.engine.priors import Prior
from upstate.models.geometric import Geometric
from upstate.models.marshall_olkin import MarshallOlkin
from upstate.models.renewal import Renewal

__all__ = [
    "BEAR1",
    "EAR1",
    "CopulaAR",
    "Fit",
    "Geometric",
    "MarshallOlkin",
    "Model",
    "Prior",
    "Renewal",
]
