"""The one list of public functions. It drives the Python exports, the command line and the R package."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

FUNCTIONS: dict[str, str] = {
    "stratified_index": "survey.stratified",
    "fill_zeros": "survey.zeros",
    "horvitz_thompson": "survey.horvitz_thompson",
    "systematic_index": "survey.systematic",
    "transect_index": "survey.transects",
    "allocate_stations": "survey.allocation",
    "numbers_at_length": "survey.lengths",
    "age_length_key": "survey.age_key",
    "numbers_at_age": "survey.ages",
    "spay": "survey.spay",
    "vessel_calibration": "survey.calibration",
    "apply_calibration": "survey.conversion",
    "length_weight": "biology.length_weight",
    "size_at_age": "biology.size_at_age",
    "condition": "biology.condition",
    "maturity_ogive": "biology.maturity",
    "spawning_biomass": "biology.spawning",
    "prepare_logbook": "fishery.logbook",
    "nominal_cpue": "fishery.nominal",
    "standardize_cpue": "fishery.standardize",
    "honma_index": "fishery.honma",
    "split_by_age": "fishery.age_split",
    "acoustic_efficiency": "efficiency.acoustic",
    "efficiency_curve": "efficiency.curve",
    "trawl_backscatter": "efficiency.backscatter",
    "corrected_index": "efficiency.corrected",
    "variance_components": "series.components",
    "add_catchability_variance": "series.components",
    "smooth_index": "series.smoothing",
    "catchability_drift": "series.drift",
    "biomass_drift": "series.biomass_drift",
    "make_mesh": "spatial.mesh",
    "spatial_index": "spatial.index",
    "read_ss3": "formats.ss3",
    "write_ss3": "formats.ss3",
    "read_lowestoft": "formats.lowestoft",
    "write_lowestoft": "formats.lowestoft",
    "read_asap": "formats.asap",
    "write_asap": "formats.asap",
    "read_datras": "formats.datras",
    "to_assessment": "formats.assessment",
    "from_assessment": "formats.assessment",
    "as_index": "core.index",
    "load": "core.loading",
    "read_table": "core.reading",
    "report": "plots.report",
    "example_data": "examples",
    "simulate_survey": "survey.simulation",
    "simulate_logbook": "fishery.simulation",
    "simulate_efficiency": "efficiency.simulation",
}


def public_function(name: str) -> Callable[..., Any]:
    """Import one public function, and nothing that it does not need."""
    return getattr(import_module(f"pyfishidx.{FUNCTIONS[name]}"), name)
