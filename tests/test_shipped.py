import jsonschema
import pytest

import dslpop
from dslpop import resources


@pytest.mark.parametrize("name", resources.shipped_specs())
def test_report_matches_the_schema(name):
    report = dslpop.analyze(dslpop.load(name)).to_dict()
    jsonschema.validate(report, resources.schema("analysis"))
    assert report["states"]
