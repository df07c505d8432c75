# The default.
extends: filter
