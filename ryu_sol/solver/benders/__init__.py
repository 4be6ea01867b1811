"""Binaries on nodes and links, by Benders decomposition."""
