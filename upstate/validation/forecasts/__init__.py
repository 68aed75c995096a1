"""Forecasts of downtime, and backtests of them."""
