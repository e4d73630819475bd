"""The two models that users make: QTE and CPM."""
