"""Backtests of due quarters, and of files."""
