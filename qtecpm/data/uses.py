"""The parts that a column can play."""

from enum import Enum


class Use(Enum):
    """What a column is for, which decides how its text is read."""

    COVARIATE = "numbers if the text is numeric, else categories"
    CATEGORY = "always categories"
    AS_GIVEN = "text stays text, and categories keep their unused levels"
    NUMBER = "always numbers"
    OUTCOME = "numbers with detection limits, or ordered categories"
