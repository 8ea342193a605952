import numpy as np
import pytest

from streamblocks import InputError
from streamblocks.estimators import ChannelEstimator, create, methods

PLUGIN = """
from streamblocks.estimators.dc_gpsr.estimator import Omp

class Tuned(Omp):
    def __init__(self, S, sparsity=None, *, knob=1):
        super().__init__(S, sparsity)
        self.knob = knob

class Stranger:
    def __init__(self, S, sparsity=None):
        pass
"""

ENTRY_POINTS = """
[streamblocks.estimators]
tuned = their_estimators:Tuned
omp = their_estimators:Tuned
stranger = their_estimators:Stranger
broken = no_such_module_here:Tuned
"""


@pytest.fixture
def installed_plugin(tmp_path, monkeypatch):
    (tmp_path / "their_estimators.py").write_text(PLUGIN)
    record = tmp_path / "theirs-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("method", methods())
def test_every_method_is_made_with_a_sparsity(method):
    estimator = create(method, np.eye(16), sparsity=2)
    assert isinstance(estimator, ChannelEstimator)
    assert estimator.sparsity == 2


@pytest.mark.parametrize("method", ["dcgpsr", None, ["omp"]])
def test_an_unknown_method_lists_the_choices(method):
    with pytest.raises(InputError, match=r"unknown method .*; choose from dc-gpsr, "):
        create(method, np.eye(4))


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match=r"method 'dc-gpsr' .* 'rho'"):
        create("dc-gpsr", np.eye(4), rho=1)


def test_other_packages_add_methods_but_cannot_replace_ours(installed_plugin):
    assert "tuned" in methods()
    assert methods().count("omp") == 1
    assert create("tuned", np.eye(4), 2, knob=5).knob == 5
    assert type(create("omp", np.eye(4))).__name__ == "Omp"


@pytest.mark.parametrize(
    ("method", "message"), [("broken", "no_such_module_here"), ("stranger", "not a ChannelEstimator")]
)
def test_a_faulty_plugin_gets_one_line(installed_plugin, method, message):
    with pytest.raises(InputError, match=message):
        create(method, np.eye(4))
