"""The tasks of a night, each in a file of its name, and the dry run."""
