"""How the records depend on the linear predictor, for `likelihood=`."""
