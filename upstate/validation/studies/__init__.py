"""Simulation studies: of intervals' coverage, and of samplers' ranks."""
