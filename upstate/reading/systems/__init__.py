"""Stage 4: the systems of a fleet, with their dates in service and their values."""
