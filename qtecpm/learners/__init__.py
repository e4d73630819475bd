"""Cross-fitted learners. scikit-learn is imported only once one is asked for."""
