"""Realised LGD, and the drivers that defaulted exposures had on past nights."""
