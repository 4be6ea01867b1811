"""From counters to a traffic matrix."""
