"""Backtest metrics and tests."""
