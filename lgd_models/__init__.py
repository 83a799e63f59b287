"""Loss Given Default for banks: scored every night, backtested every quarter."""

__version__ = "0.1.0"
