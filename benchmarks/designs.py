"""Each model with parameters that show its features clearly."""

from typing import Any

import upstate as us

_MEANS = {"mean_up": 6.0, "mean_down": 2.0}
_SHAPES = {**_MEANS, "shape_up": 1.5, "shape_down": 0.8}
_LEVELS = {
    f"{name}_{side}": value
    for name, values in {
        "spread": (0.7, 0.5),
        "swing": (0.7, 0.5),
        "stay": (15.0, 20.0),
        "tail_share": (0.25, 0.2),
        "tail_shift": (-1.0, 1.0),
        "tail_width": (0.7, 0.8),
    }.items()
    for side, value in zip(("up", "down"), values, strict=True)
}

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
    "Regimes": (us.models.Regimes(), {**_MEANS, **_LEVELS, "link_down": 0.2}),
    "Fleet": (us.models.Fleet(), {**_SHAPES, "between_up": 0.6, "between_down": 0.4}),
}
