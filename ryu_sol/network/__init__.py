"""The values that describe a network and its traffic."""
