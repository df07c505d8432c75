"""The data that strategies share, and the base class that they all derive from."""
