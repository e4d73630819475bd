"""Array routines that know nothing of data frames or of treatment effects."""
