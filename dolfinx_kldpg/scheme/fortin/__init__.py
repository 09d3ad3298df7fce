"""The Fortin operators of the paper's section 4. `dolfinx_kldpg.fortin` is their public face."""
