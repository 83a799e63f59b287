"""Which rows make up a feed: selection, deltas and totals."""
