"""What all updates share: their contract, and the state of a chain."""
