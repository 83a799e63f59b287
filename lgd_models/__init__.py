"""Loss Given Default for banks: scored every night, backtested every quarter."""

__version__ = "0.2.0"
