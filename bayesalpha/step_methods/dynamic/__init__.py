"""The update of the dynamic QTL model."""
