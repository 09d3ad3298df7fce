"""Custom Basix elements for the trace spaces of û and q̂."""

from dolfinx_kldpg.scheme.elements import deflection_trace_element, moment_trace_element

__all__ = ["deflection_trace_element", "moment_trace_element"]
