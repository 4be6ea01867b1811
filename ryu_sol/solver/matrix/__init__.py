"""From a `Problem` to rows and columns."""
