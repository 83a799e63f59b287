"""Files and SQL to typed columns."""
