"""Who is at work, for the record."""

import getpass


def this_user() -> str:
    """The account that runs the process. In a container it may have no name."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
