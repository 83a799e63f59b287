"""The checks of each feed."""
