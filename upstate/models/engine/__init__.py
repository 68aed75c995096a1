"""Deprecated: the two imports that the first "Adding a model" sample made."""
