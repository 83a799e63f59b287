"""Runs the suites, sets bad data aside and holds the gates."""
