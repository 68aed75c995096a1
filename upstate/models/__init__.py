"""Generative models. Each can `simulate`, `fit`, and build itself in PyMC.

`Intensity` is the model of the calendar. The others are models of cycles: each `Model` that is
exported here takes part in `compare`, and can be named in `calibrate`.
"""

from upstate.models.base.model import Model
from upstate.models.bear1 import BEAR1
from upstate.models.copula_ar import CopulaAR
from upstate.models.ear1 import EAR1
from upstate.models.fits.fit import Fit
from upstate.models.fleet import Fleet
from upstate.models.geometric import Geometric
from upstate.models.intensity.model import Intensity
from upstate.models.marshall_olkin import MarshallOlkin
from upstate.models.regimes import Regimes
from upstate.models.renewal import Renewal
from upstate.moved import old_names
from upstate.probability.cells import Cells
from upstate.probability.layout import Layout
from upstate.probability.priors import Prior

__all__ = [
    "BEAR1",
    "EAR1",
    "Cells",
    "CopulaAR",
    "Fit",
    "Fleet",
    "Geometric",
    "Intensity",
    "Layout",
    "MarshallOlkin",
    "Model",
    "Prior",
    "Regimes",
    "Renewal",
]
__getattr__ = old_names(__name__)
