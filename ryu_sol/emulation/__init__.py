"""A private Open vSwitch and Mininet, built from a network or a scenario."""
