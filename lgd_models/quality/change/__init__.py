"""Holds a night against another, row by row: what changed, whether that is usual, and what it calls for."""
