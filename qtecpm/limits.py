"""Sizes past which an analysis is refused before its large arrays are made."""

DESIGN_COLUMNS = 5_000
# Of the columns, those that are not a factor's indicators.
DENSE_COLUMNS = 1_000
# Past that many columns, a factor with fewer rows a level is taken to be an identifier.
ROWS_A_COLUMN = 3
# With three or more arms, each but the control has a coefficient for each column.
PROPENSITY_COEFFICIENTS = 20_000
# Only those that are stored count, which leaves out the zeros of a factor with many levels.
DESIGN_CELLS = 400_000_000
# A learner's table stores every zero, and each training copies it several times.
LEARNER_CELLS = 100_000_000
LEARNER_PREDICTIONS = 200_000_000
# Over all repeats.
LEARNER_FOLDS = 10_000
ARMS = 20
# The total of the frequency weights. One row's share must not be lost in rounding.
REPEATED_ROWS = 100_000_000_000
IMPUTATIONS = 10_000
SUBGROUPS = 200
EFFECTS = 5_000
# Each has a loading on every distinct time.
HORIZONS = 50
MEASURES = 200
CURVE_CELLS = 200_000_000
PREDICTIONS = 50_000_000
REPLICATE_CELLS = 200_000_000
SAVED_BYTES = 4 * 2**30
FORMULA_CHARACTERS = 100_000
FORMULA_BRACKETS = 50
FORMULA_OPERATIONS = 200
FORMULA_TERMS = 5_000
GAMMA = 1_000_000
GAMMAS = 5_000
# Values of gamma times effects.
BOUNDS = 5_000_000
# Values that are taken one at a time: those of a prediction's ``at``, or of a plain list.
LISTED_VALUES = 5_000_000
# No float has more decimal places.
DIGITS = 1_074
