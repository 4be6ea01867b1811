"""Judging plans: against ordinary routing, and under failures."""
