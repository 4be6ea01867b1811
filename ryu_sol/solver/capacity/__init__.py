"""How much traffic a network can carry, and the cheapest way to make it carry more."""
