"""Results, errors, tables, formulas, resampling and workers: what every estimator builds on."""
