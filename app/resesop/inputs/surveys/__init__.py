"""Files of resistivity surveys. A reader for each format gives a `SurveyFile`."""

from resesop.inputs.surveys.contents import SurveyFile
from resesop.inputs.surveys.electrodes import read_electrodes
from resesop.inputs.surveys.read import looks_like_survey, read_survey

__all__ = ["SurveyFile", "looks_like_survey", "read_electrodes", "read_survey"]
