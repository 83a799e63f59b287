"""Where a feed is, and in what form."""
