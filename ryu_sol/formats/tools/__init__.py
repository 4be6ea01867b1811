"""The formats of other tools and data sets in this field, a module for each."""
