"""Measures of systems whose laws are known, and the numerics behind the estimators."""

from upstate.renewal.bear import BEARLaw
from upstate.renewal.geometric import GeometricLaw
from upstate.renewal.known import AlternatingLaw
from upstate.renewal.marshall_olkin import MarshallOlkinLaw

__all__ = ["AlternatingLaw", "BEARLaw", "GeometricLaw", "MarshallOlkinLaw"]
