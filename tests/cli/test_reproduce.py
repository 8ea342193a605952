from streamblocks.cli.main import main
from streamblocks.experiments import read_results


def test_it_makes_nine_figures_and_the_tables_and_keeps_settings_apart(tmp_path, capsys):
    out = tmp_path / "new" / "paper"
    command = ["reproduce", "--out", str(out), "--workers", "1"]
    assert main([*command, "--samples", "1"]) == 0
    for suffix in ("png", "pdf"):
        assert sorted(path.name[:4] for path in out.glob(f"*.{suffix}")) == [f"fig{n}" for n in range(1, 10)]
    runtime = (out / "runtime.md").read_text()
    assert runtime in capsys.readouterr().out
    assert [row.count(" ms") for row in runtime.splitlines()[2:]] == [3] * 7
    assert "| sldc-gpsr-bb | lowered in stages |" in (out / "noiseless.md").read_text()
    snr = read_results(out / "snr.csv")
    tuned, published, l1 = (
        snr.select(method=name, snr_db=40)[0] for name in ("dc-gpsr", "sldc-gpsr-bb", "gpsr")
    )
    assert max(tuned.nmse_db, published.nmse_db) < l1.nmse_db - 2 < -35

    assert main([*command, "--samples", "2"]) == 2
    assert "samples is 1 there and 2 here" in capsys.readouterr().err
    assert main(["reproduce", "--out", str(out / "snr.csv")]) == 2
    assert "not a directory" in capsys.readouterr().err
