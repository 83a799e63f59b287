"""Validates a book of any size, in partitions that each fit in memory and can be checked apart."""
