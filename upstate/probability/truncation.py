"""Any of SciPy's distributions between two ends. Importing this loads `scipy.stats`."""

from typing import Any

import numpy as np
from scipy import stats


class _Truncated(stats.rv_continuous):
    """`whole` between the ends a and b, computed from whichever tail is nearer."""

    def __init__(self, whole: Any, **settings: Any) -> None:
        super().__init__(**settings)
        self.whole, late = whole, self.a > whole.median()
        self.tail, self.inverse = (whole.sf, whole.isf) if late else (whole.cdf, whole.ppf)
        self.begin, self.span = self.tail(self.a), self.tail(self.b) - self.tail(self.a)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"whole": self.whole}

    def _logpdf(self, x: Any) -> Any:
        return self.whole.logpdf(x) - np.log(abs(self.span))

    def _pdf(self, x: Any) -> Any:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Any) -> Any:
        return (self.tail(x) - self.begin) / self.span

    def _ppf(self, q: Any) -> Any:
        return self.inverse(self.begin + q * self.span)


def truncated(whole: Any, lower: float, upper: float) -> Any:
    low, high = whole.support()
    if not max(low, lower) < min(high, upper):
        raise ValueError("nothing is left")
    return _Truncated(whole, a=max(low, lower), b=min(high, upper), name="truncated")()
