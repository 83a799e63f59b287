"""Loss Given Default for banks: scored every night, backtested every quarter."""

from lgd_models import old_paths

__version__ = "0.2.0"

old_paths.install()
