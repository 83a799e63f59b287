"""Comparison, selection and calibration of models."""
