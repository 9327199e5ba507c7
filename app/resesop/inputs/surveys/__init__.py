"""Files of resistivity surveys. A reader for each format gives a `SurveyFile`."""

from resesop.inputs.surveys.contents import SurveyFile
from resesop.inputs.surveys.electrodes import read_electrodes
from resesop.inputs.surveys.read import read_survey, survey_format

__all__ = ["SurveyFile", "read_electrodes", "read_survey", "survey_format"]
