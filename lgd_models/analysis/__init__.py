"""What explains scores and does not make them."""
