"""Realised LGD and long-run averages."""
