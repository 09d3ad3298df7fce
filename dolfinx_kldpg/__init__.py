"""Thin and thick plates for FEniCSx, with the DPG methods of Führer and Heuer.

The deflection w is positive along a positive load, M = −C∇²w (sagging is positive), and a reaction
is positive where it opposes a positive load. Any consistent units work.

The names below, and the modules `dpg`, `elements`, `forms` and `fortin`, are the public interface.
"""

from dolfinx_kldpg import compat, dpg  # noqa: F401
from dolfinx_kldpg.analysis.adaptive import AdaptiveResult, ToleranceWarning, solve_adaptive
from dolfinx_kldpg.analysis.cases import LoadCases, solve_cases
from dolfinx_kldpg.analysis.cautions import ModelWarning
from dolfinx_kldpg.analysis.envelope import (
    Envelope,
    EnvelopeExtremes,
    Range,
    envelope,
    pattern_envelope,
)
from dolfinx_kldpg.analysis.modes.problems import BucklingProblem, VibrationProblem
from dolfinx_kldpg.analysis.modes.results import BucklingModes, VibrationModes
from dolfinx_kldpg.analysis.problem import PlateProblem
from dolfinx_kldpg.analysis.progress import Step
from dolfinx_kldpg.analysis.solution import Solution
from dolfinx_kldpg.dpg.errors import SolverError
from dolfinx_kldpg.geometry.shapes import Circle, Ellipse, Polygon, Polyline
from dolfinx_kldpg.mesh.io.from_dolfinx import from_dolfinx
from dolfinx_kldpg.mesh.io.mesher.create import create_plate
from dolfinx_kldpg.mesh.io.read import read_mesh
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.validation import MeshWarning
from dolfinx_kldpg.model.goals import DeflectionAt, MeanMoment, ReactionOf
from dolfinx_kldpg.model.laminates import Laminate
from dolfinx_kldpg.model.loads import (
    EdgeMoment,
    InitialCurvature,
    LineLoad,
    PatchLoad,
    PointLoad,
    Pressure,
    SelfWeight,
)
from dolfinx_kldpg.model.materials import Anisotropic, Isotropic, Orthotropic
from dolfinx_kldpg.model.members import AreaMass, Beam, Hinge, PointMass
from dolfinx_kldpg.model.moving import moving_cases
from dolfinx_kldpg.model.springs import Column, EdgeSpring, PointSpring
from dolfinx_kldpg.model.supports import (
    Clamped,
    Foundation,
    Guided,
    PointSupport,
    SimplySupported,
)
from dolfinx_kldpg.model.walls import Wall
from dolfinx_kldpg.results.bounds.intervals import Bounds
from dolfinx_kldpg.results.fields.functions import Fields
from dolfinx_kldpg.results.fields.values import (
    PointErrors,
    PointValues,
    SingularityWarning,
    WoodArmer,
)
from dolfinx_kldpg.results.forces.beams import BeamForces
from dolfinx_kldpg.results.forces.line_reactions import LineReaction
from dolfinx_kldpg.results.forces.reactions import Reaction
from dolfinx_kldpg.results.forces.sections import Section
from dolfinx_kldpg.results.points.extremes import Extremes
from dolfinx_kldpg.results.tables import Table

__version__ = "0.1.0"

__all__ = [
    "AdaptiveResult",
    "Anisotropic",
    "AreaMass",
    "Beam",
    "BeamForces",
    "Bounds",
    "BucklingModes",
    "BucklingProblem",
    "Circle",
    "Clamped",
    "Column",
    "DeflectionAt",
    "EdgeMoment",
    "EdgeSpring",
    "Ellipse",
    "Envelope",
    "EnvelopeExtremes",
    "Extremes",
    "Fields",
    "Foundation",
    "Guided",
    "Hinge",
    "InitialCurvature",
    "Isotropic",
    "Laminate",
    "LineLoad",
    "LineReaction",
    "LoadCases",
    "MeanMoment",
    "MeshWarning",
    "ModelWarning",
    "Orthotropic",
    "PatchLoad",
    "PlateMesh",
    "PlateProblem",
    "PointErrors",
    "PointLoad",
    "PointMass",
    "PointSpring",
    "PointSupport",
    "PointValues",
    "Polygon",
    "Polyline",
    "Pressure",
    "Range",
    "Reaction",
    "ReactionOf",
    "Section",
    "SelfWeight",
    "SimplySupported",
    "SingularityWarning",
    "Solution",
    "SolverError",
    "Step",
    "Table",
    "ToleranceWarning",
    "VibrationModes",
    "VibrationProblem",
    "Wall",
    "WoodArmer",
    "create_plate",
    "envelope",
    "from_dolfinx",
    "moving_cases",
    "pattern_envelope",
    "read_mesh",
    "solve_adaptive",
    "solve_cases",
]
