"""What follows the fit of a CPM: its variables, tests of them, and checks of its one slope."""
