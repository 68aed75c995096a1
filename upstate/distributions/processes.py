"""One class for each process. Each takes its likelihood and its simulator from its model."""

from typing import Any

from upstate import models
from upstate.distributions.base import Times
from upstate.errors import DataError
from upstate.models.graphs.ops import Tensor, pt
from upstate.renewal.geometric import Exponents


class EAR1(Times):
    """One EAR(1) series: X_n = ρX_(n−1), plus an exponential with chance 1 − ρ.

    Its last axis is the series (Gaver and Lewis, 1980). If ρ is a free variable, or a monotone
    function of one, that variable is given a transform under which it samples well.

    Args:
        mean: The mean of every time.
        rho: The lag-1 correlation, from 0 to below 1.
        resolution: The step to which times are recorded. By default draws are not rounded, and a
            value's step is inferred from it.

    Examples:
        >>> import pymc as pm, upstate as us
        >>> x = pm.draw(us.distributions.EAR1.dist(mean=6, rho=0.5, resolution=0.1, shape=100))
        >>> with pm.Model():
        ...     rho = pm.Beta("rho", 1, 1)
        ...     _ = us.distributions.EAR1("x", mean=6, rho=rho, resolution=0.1, observed=x)
    """

    has_density = False

    @classmethod
    def dist(cls, mean: Any, rho: Any, resolution: float | None = None, **options: Any) -> Tensor:
        """The distribution outside a model. `options` are `shape`, or `steps` and `size`."""
        params, names = {"mean": mean, "rho": rho}, {"mean": "mean_up", "rho": "rho_up"}
        return cls.from_model(models.EAR1(), params, resolution, names, **options)


class BEAR1(Times):
    """BEAR(1) cycles: X_n = I1·X_(n−1) + (1 − β1)·E1 and Y_n = I2·Y_(n−1) + (1 − β2)·E2.

    Its last two axes are (steps, 2), for the up time and the repair of each cycle (Block, Langberg
    and Stoffer, 1988).

    Args:
        mean_up: The mean up time.
        mean_down: The mean repair time.
        beta_up: The chance that I1 is 1, which is the up times' lag-1 correlation.
        beta_down: The same for I2 and the repairs.
        odds_ratio: Of I1 and I2.
        rho: The correlation of the Moran–Downton innovations E1 and E2.
        resolution: As for `EAR1`.

    Examples:
        >>> import pymc as pm, upstate as us
        >>> pm.draw(us.distributions.BEAR1.dist(6, 2, 0.5, 0.4, shape=(100, 2))).shape
        (100, 2)
    """

    paired = True

    @classmethod
    def dist(
        cls,
        mean_up: Any,
        mean_down: Any,
        beta_up: Any,
        beta_down: Any,
        odds_ratio: Any = 1.0,
        rho: Any = 0.0,
        resolution: float | None = None,
        **options: Any,
    ) -> Tensor:
        """The distribution outside a model. `options` are `shape`, or `steps` and `size`."""
        model, values = models.BEAR1(), (mean_up, mean_down, beta_up, beta_down, odds_ratio, rho)
        params = dict(zip(model.ranges, values, strict=True))
        return cls.from_model(model, params, resolution, **options)


class MarshallOlkin(Times):
    """Pairs with P(X > x, Y > y) = exp(−λ1·x − λ2·y − λ3·max(x, y)).

    Its last axis holds the pair, and pairs are independent (Marshall and Olkin, 1967). Give the
    three λ, or the two means and `shock_share`.

    Args:
        mean_up: 1/(λ1 + λ3).
        mean_down: 1/(λ2 + λ3).
        shock_share: λ3 times the larger mean, from 0 to 1.
        resolution: As for `EAR1`.

    Examples:
        >>> import pymc as pm, upstate as us
        >>> pairs = us.distributions.MarshallOlkin.dist(lambda1=1, lambda2=4, lambda3=1, size=50)
        >>> pm.draw(pairs).shape
        (50, 2)
    """

    paired, series, has_density = True, False, False

    @classmethod
    def dist(
        cls,
        mean_up: Any = None,
        mean_down: Any = None,
        shock_share: Any = None,
        resolution: float | None = None,
        *,
        lambda1: Any = None,
        lambda2: Any = None,
        lambda3: Any = None,
        **options: Any,
    ) -> Tensor:
        """The distribution outside a model. `options` are `shape` or `size`."""
        means, rates = (mean_up, mean_down, shock_share), (lambda1, lambda2, lambda3)
        given = [value is not None for value in (*means, *rates)]
        if given == [False] * 3 + [True] * 3:
            one, two, both = (pt.cast(pt.as_tensor(rate), "float64") for rate in rates)
            means = 1 / (one + both), 1 / (two + both), both / (pt.minimum(one, two) + both)
        elif given[:2] == [True] * 2 and not any(given[3:]):
            means = mean_up, mean_down, 0.0 if shock_share is None else shock_share
        else:
            raise DataError(
                "MarshallOlkin takes mean_up, mean_down and shock_share, or else lambda1, lambda2 "
                "and lambda3."
            )
        model = models.MarshallOlkin()
        params = dict(zip(model.ranges, means, strict=True))
        return cls.from_model(model, params, resolution, **options)


class GeometricProcess(Times):
    """One series X_n = ratio^(b_n)·Y_n, with independent Y_n of one law.

    Its last axis is the series (Bordes and Mercier, 2014).

    Args:
        mean: The mean of Y.
        ratio: Below 1 the times shrink. Lam's ratio is its inverse.
        base_shape: The shape of Y's law, as the models take it. PyMC keeps `shape` for the array's.
        resolution: As for `EAR1`.
        family: The law of Y, as the models name it. The default, with a shape of 1, is exponential.
        b: A number θ for b_n = (n − 1)^θ, "log" for log n, or a function of n = 1, 2, ...

    Examples:
        >>> import pymc as pm, upstate as us
        >>> hours = us.example("proschan")["up"].values
        >>> with pm.Model():
        ...     ratio = pm.LogNormal("ratio", 0, 0.05)
        ...     _ = us.distributions.GeometricProcess("x", mean=100, ratio=ratio, observed=hours)
    """

    @classmethod
    def dist(
        cls,
        mean: Any,
        ratio: Any,
        base_shape: Any = 1.0,
        resolution: float | None = None,
        *,
        family: str = "weibull",
        b: Exponents = 1.0,
        **options: Any,
    ) -> Tensor:
        """The distribution outside a model. `options` are `shape`, or `steps` and `size`."""
        if isinstance(b, str) and b == "fit":
            raise DataError("To infer θ, use upstate.models.Geometric(b='fit').to_pymc(data).")
        model = models.Geometric(up=family, b=b)
        names = {"mean": "mean_up", "ratio": "ratio_up", "base_shape": "shape_up"}
        given = {"mean": mean, "ratio": ratio, "base_shape": base_shape}
        params = {name: value for name, value in given.items() if names[name] in model.ranges}
        return cls.from_model(model, params, resolution, names, **options)


class Regimes(Times):
    """Cycles about hidden levels that last and then move, with the levels summed out.

    Its last two axes are (steps, 2), as for `BEAR1`.

    Args:
        mean_up: The long-run mean up time.
        mean_down: The long-run mean repair time.
        resolution: As for `EAR1`.

    Examples:
        >>> import pymc as pm, upstate as us
        >>> pm.draw(us.distributions.Regimes.dist(100, 2, swing_up=0.8, shape=(50, 2))).shape
        (50, 2)
    """

    paired = True

    @classmethod
    def dist(
        cls, mean_up: Any, mean_down: Any, resolution: float | None = None, **options: Any
    ) -> Tensor:
        """The distribution outside a model.

        `options` are the other parameters of `upstate.models.Regimes`, which default as in its
        `simulate`, and `shape`, or `steps` and `size`.
        """
        model = models.Regimes()
        params = {name: options.pop(name, value) for name, value in model.defaults.items()}
        params = {"mean_up": mean_up, "mean_down": mean_down, **params}
        return cls.from_model(model, params, resolution, **options)


class CopulaAR(Times):
    """Cycles whose normal scores are two Gaussian AR(1) series, with correlated innovations.

    Its last two axes are (steps, 2), as for `BEAR1`.

    Args:
        mean_up: The mean up time.
        mean_down: The mean repair time.
        resolution: As for `EAR1`.
        up: The family of the up times, as the models name it.
        down: The same, for repairs.

    Examples:
        >>> import pymc as pm, upstate as us
        >>> cycles = us.distributions.CopulaAR.dist(6, 2, shape_up=1.5, phi_up=0.5, shape=(50, 2))
        >>> pm.draw(cycles).shape
        (50, 2)
    """

    paired = True

    @classmethod
    def dist(
        cls,
        mean_up: Any,
        mean_down: Any,
        resolution: float | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
        **options: Any,
    ) -> Tensor:
        """The distribution outside a model.

        `options` are the other parameters of `upstate.models.CopulaAR`, and `shape`, or `steps` and
        `size`. The families' shapes are 1 by default, and the correlations 0.
        """
        model = models.CopulaAR(up=up, down=down)
        usual = {"mean_up": mean_up, "mean_down": mean_down, **model.defaults}
        params = {name: options.pop(name, usual.get(name, 1.0)) for name in model.ranges}
        return cls.from_model(model, params, resolution, **options)
