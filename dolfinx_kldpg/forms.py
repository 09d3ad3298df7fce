"""The UFL forms that define the method, and the spaces that they act on."""

from dolfinx_kldpg.scheme.boundary_conditions import clamped_conditions
from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.forms import (
    bilinear_form,
    deflection_pairing,
    deflection_trace,
    inner_product,
    load_form,
    moment_pairing,
    moment_trace,
)
from dolfinx_kldpg.scheme.measures import cell_boundaries
from dolfinx_kldpg.scheme.mindlin.forms import (
    ShearTests,
    ShearTrials,
    shear_elements,
    shear_form,
    shear_inner_product,
)
from dolfinx_kldpg.scheme.spaces import (
    Tests,
    Trials,
    mixed_element,
    split_tests,
    split_trials,
    test_elements,
    trial_elements,
)

__all__ = [
    "Scheme",
    "ShearTests",
    "ShearTrials",
    "Tests",
    "Trials",
    "bilinear_form",
    "cell_boundaries",
    "clamped_conditions",
    "deflection_pairing",
    "deflection_trace",
    "inner_product",
    "load_form",
    "mixed_element",
    "moment_pairing",
    "moment_trace",
    "shear_elements",
    "shear_form",
    "shear_inner_product",
    "split_tests",
    "split_trials",
    "test_elements",
    "trial_elements",
]
