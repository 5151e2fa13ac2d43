"""The updates of the single-trait alphabet."""
