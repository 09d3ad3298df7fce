"""Kirchhoff–Love plate bending for FEniCSx."""
