"""Forecasts of a coming period, in calendar time.

`forecast.py` and `backtest.py` are the ways in. `outlook.py` fits a record's model, and
`forecasters/` turns each kind of fit, and each baseline, into paths through a period. `fleets/` is
the forecaster of fleets.
"""
