"""Forecasts of a coming period, in calendar time.

`forecast.py` and `backtest.py` are the ways in. `forecasters/` has a file for each forecaster, and
`pooling.py` weighs them. `process/` has the parts of the model that the pooled ones share.
"""
