"""Model versions and their approvals."""
