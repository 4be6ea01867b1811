"""What `ryu-manager` loads: each binds one recipe to the controller."""
