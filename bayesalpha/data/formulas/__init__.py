"""Formulas such as "sex + age + (1|cage)": from their text to the columns of a model."""
