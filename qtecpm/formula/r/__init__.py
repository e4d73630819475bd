"""R's operators and functions, as formulas use them."""
