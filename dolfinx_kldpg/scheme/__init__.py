"""The mathematics of the method: elements, spaces, forms and reference matrices."""
