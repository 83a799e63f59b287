"""A first look at a bank's files, from which `lgd init --from` proposes their settings."""
