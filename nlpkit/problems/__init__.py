"""The problem interface, and the places that problems come from."""
