"""A cheap survey of the low terms of electrons round one centre, in which rotations are an exact symmetry."""

from gaussletdmrg.central_field.angular import angular_factors
from gaussletdmrg.central_field.level import SurveyedLevel
from gaussletdmrg.central_field.survey import TermSurvey

__all__ = ["SurveyedLevel", "TermSurvey", "angular_factors"]
