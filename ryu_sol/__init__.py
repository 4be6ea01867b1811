"""Path-based network optimisation, as a library and as Ryu applications."""
