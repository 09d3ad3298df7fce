"""Recovery, point values, reactions, files and pictures."""
