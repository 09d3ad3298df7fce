"""The scheme of thick plates: that of thin ones, plus a shear strain γ = ∇w − θ.

`degrees` has its further spaces, `elements` and `forms` its definition in Basix and UFL, and
`reference` the same on the reference triangle. `docs/theory/thick_plates.md` derives it.
"""
