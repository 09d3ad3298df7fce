"""Custom Basix elements for the trace spaces of û and q̂, and for what thick plates add."""

from dolfinx_kldpg.scheme.elements import deflection_trace_element, moment_trace_element
from dolfinx_kldpg.scheme.mindlin.elements import strain_trace_element, twist_trace_element

__all__ = [
    "deflection_trace_element",
    "moment_trace_element",
    "strain_trace_element",
    "twist_trace_element",
]
