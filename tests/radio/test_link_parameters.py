"""One declaration gives every place that a link parameter appears in."""

import inspect

import pytest
from scenario_samples import write_scenario
from support import LINK

import mvvjax
from mvvjax.model.link_parameters import DECLARED, key_of

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("parameter", DECLARED, ids=key_of)
def test_it_is_a_key_an_argument_and_a_line_of_the_reference(parameter, tmp_path):
    path, key = write_scenario(tmp_path), key_of(parameter)
    right = "worst-user" if parameter.name == "group_rate" else 0.25
    assert getattr(mvvjax.load(path, {"link.group_rate": "worst-user", key: right}), parameter.name) == right
    with pytest.raises(mvvjax.InputError, match=f"{key}: must be"):
        mvvjax.load(path, {key: -1})
    with pytest.raises(mvvjax.InputError, match=f"^{parameter.name}: (must be|-1 is unknown)"):
        mvvjax.allocate([[1]], [[1]], [1], **LINK | {parameter.name: -1})
    for public in (mvvjax.allocate, mvvjax.Scenario):
        assert inspect.signature(public).parameters[parameter.name].kind is inspect.Parameter.KEYWORD_ONLY
        assert f"\n    {parameter.name}: " in inspect.getdoc(public)


def test_a_wrong_or_missing_name_is_a_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'peak_w'"):
        mvvjax.allocate([[1]], [[1]], [1], **LINK, peak_w=1)
    with pytest.raises(TypeError, match="missing .* 'slot_s'"):
        mvvjax.allocate([[1]], [[1]], [1], rate_bps=1, bandwidth_hz=1)
