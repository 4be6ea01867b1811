"""Readers and writers of the files that people have, and the scenario schema."""
