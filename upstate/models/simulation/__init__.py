"""Simulated systems, followed through time."""
