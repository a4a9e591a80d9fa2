import numpy as np

from tests.series.series_cases import against_r, autumn_survey


def test_smoothing_agrees_with_structts_and_arima_across_gaps(tmp_path):
    survey = autumn_survey("gb_yellowtail")
    survey.loc[survey["year"].isin([1968, 1983, 1984]), "index"] = np.nan
    for what, function, ours, theirs in against_r(survey, tmp_path):
        np.testing.assert_allclose(ours, theirs, rtol=2e-5, err_msg=f"{what}, against {function}")
