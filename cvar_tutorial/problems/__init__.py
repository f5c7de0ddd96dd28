"""What a problem is, and how a user describes one: loss, random inputs and constraints."""
