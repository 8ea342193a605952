import json

import pytest

from streamblocks.cli.main import main

SMALL = [
    "--antennas",
    "32",
    "--pilot-length",
    "24",
    "--keep-beams",
    "4",
    "--bursts",
    "6",
    "--inline",
    "--json",
]
METHODS = [
    "dldc-gpsr",
    "sldc-gpsr-basic",
    "sldc-gpsr-bb",
    "gpsr",
    "ista",
    "omp",
    "sd",
    "scampi",
    "ls",
    "lmmse",
]


def test_each_method_scores_as_it_does_alone_in_the_downlink(capsys):
    assert main(["run", "compare", *SMALL, "--methods", ",".join(METHODS[:3]), *METHODS[3:]]) == 0
    compared = json.loads(capsys.readouterr().out)
    assert compared["bursts"] == 6
    for method in METHODS:
        assert main(["run", "downlink", *SMALL, "--method", method]) == 0
        alone = json.loads(capsys.readouterr().out)["nmse_db"]
        assert compared["blocks"][f"{method} score"]["summary"]["nmse_db"] == pytest.approx(alone, abs=0.05)
        assert alone < (-3 if method in ("ls", "lmmse") else -15)


@pytest.mark.parametrize("methods", [["omp", "ls"], ["ls", "omp"]])
def test_the_headline_names_its_method(capsys, methods):
    assert main(["run", "compare", *SMALL[:-1], "--methods", *methods]) == 0
    _, headline, *others = capsys.readouterr().out.splitlines()
    assert headline.startswith(f"{methods[0]} score: NMSE")
    assert any(line.startswith(headline.partition(",")[0]) for line in others)
    assert main(["run", "compare", *SMALL, "--methods", *methods]) == 0
    assert json.loads(capsys.readouterr().out)["results_of"] == f"{methods[0]} score"


def test_commas_part_both_methods_and_their_options(capsys):
    listed = ["omp", "gpsr:rho=0.01,sparsity=3", "sd:paths=2:sparsity=5", "ls"]
    assert main(["run", "compare", *SMALL, "--methods", ",".join(listed)]) == 0
    blocks = json.loads(capsys.readouterr().out)["blocks"]
    assert [blocks[name]["setting"] for name in listed[:3]] == [
        "omp, sparsity 4, noise estimated",
        "gpsr, sparsity 3, noise estimated, rho = 0.01",
        "sd, sparsity 5, noise estimated, paths = 2",
    ]


def test_an_unknown_method_is_refused(capsys):
    assert main(["run", "compare", *SMALL, "--methods", "ls", "nope"]) == 2
    assert "unknown method 'nope'" in capsys.readouterr().err
