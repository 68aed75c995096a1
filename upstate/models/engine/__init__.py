"""What all models share: priors, likelihood parts, samplers and the fit."""
