"""Forecasts of a coming period, in calendar time.

`forecast.py`, `backtest.py` and `scenarios/` are the ways in. `outlook.py` fits a record's model,
and `forecasters/` turns each kind of fit, and each baseline, into paths through a period.
"""
