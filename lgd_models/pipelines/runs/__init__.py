"""Stored runs and their dates: status, replay, export and retention."""
