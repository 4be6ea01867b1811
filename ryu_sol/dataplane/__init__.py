"""From a plan to rules, from old rules to new ones, and what rules do to a packet."""
