"""Each model with parameters that show its features clearly."""

from typing import Any

import upstate as us

_MEANS = {"mean_up": 6.0, "mean_down": 2.0}
_SHAPES = {**_MEANS, "shape_up": 1.5, "shape_down": 0.8}

DESIGNS: dict[str, tuple[Any, dict[str, float]]] = {
    "Renewal": (us.models.Renewal(), _SHAPES),
    "MarshallOlkin": (us.models.MarshallOlkin(), {**_MEANS, "shock_share": 0.5}),
    "EAR1": (us.models.EAR1(), {**_MEANS, "rho_up": 0.5, "rho_down": 0.25}),
    "BEAR1": (
        us.models.BEAR1(),
        {**_MEANS, "beta_up": 0.5, "beta_down": 0.4, "odds_ratio": 2.0, "rho": 0.4},
    ),
    "CopulaAR": (us.models.CopulaAR(), {**_SHAPES, "phi_up": 0.5, "phi_down": -0.3, "rho": 0.3}),
    "Geometric": (us.models.Geometric(), {**_SHAPES, "ratio_up": 0.994, "ratio_down": 1.003}),
}
