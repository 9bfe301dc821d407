"""The features of a problem that a method may refuse."""

from collections.abc import Iterator
from enum import Enum

from .description import Description


class Feature(Enum):
    FORMULA = "a problem without a costly model"
    COSTLY = "a costly model"
    MODES = "several modes"
    LIFE = "a life"
    RENEWED = "renewed loads"
    OBSERVATIONS = "observations"
    OBSERVED_OUTPUT = "an observed output of a costly model"
    RENEWED_INPUT = "a renewed input of a costly model"


def features_of(problem: Description) -> Iterator[Feature]:
    present = {
        Feature.FORMULA: not problem.outline.black_boxes,
        Feature.COSTLY: problem.outline.black_boxes,
        Feature.MODES: len(problem.outline.modes) > 1,
        Feature.LIFE: problem.life,
        Feature.RENEWED: problem.renewed,
        Feature.OBSERVATIONS: problem.observations,
        Feature.OBSERVED_OUTPUT: problem.observes_boxes,
        Feature.RENEWED_INPUT: problem.reach_boxes(problem.renewed),
    }
    return (feature for feature, has in present.items() if has)
