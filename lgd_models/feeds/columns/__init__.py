"""Cells into values."""
