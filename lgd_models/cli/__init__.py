"""The lgd command: parse, call, print."""
