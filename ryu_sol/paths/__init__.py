"""Finding, filtering, selecting and storing the paths of traffic classes."""
