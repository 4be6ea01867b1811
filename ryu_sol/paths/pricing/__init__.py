"""The former names of what is now in `paths` and `network`, until the solver imports those."""
