"""Fitting a model, and checking, showing and saving the fit."""
