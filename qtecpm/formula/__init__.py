"""From a data frame and formulas to complete rows, coded variables and design matrices."""
