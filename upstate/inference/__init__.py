"""Posteriors and their samplers. They know a model only as `posterior.Likelihood` describes."""
