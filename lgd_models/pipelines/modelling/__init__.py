"""Trains, compares, calibrates and registers model versions, and measures their impact."""
