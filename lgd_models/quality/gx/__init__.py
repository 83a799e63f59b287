"""All that knows Great Expectations."""
