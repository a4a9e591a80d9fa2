from tests.r.hosts import require_rpy2, run_python
from tests.support import ROOT


def test_to_r_and_from_r():
    require_rpy2()
    run_python("import pytest; exit(pytest.main(['-q', '-pno:cacheprovider', 'tests/r/embedded_cases.py']))", ROOT)
