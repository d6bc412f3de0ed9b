"""What each public call does, from the network to its result."""
