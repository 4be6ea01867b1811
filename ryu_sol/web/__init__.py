"""The dashboard, the JSON API, metrics and the HTML report."""

from importlib.resources import files

STATIC = files(__name__) / "static"
