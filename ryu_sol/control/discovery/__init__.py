"""Which switches, links, hosts and middleboxes are there."""
