import gibbsglm as gg
from gibbsglm.__main__ import main


def test_command_line(tmp_path, capsys):
    assert main(["swedishpines", "~ x + y + Strauss(r=0.7)"]) == 0
    by_name = capsys.readouterr().out
    gg.datasets.load("swedishpines").to_frame().to_csv(tmp_path / "pines.csv", sep=";", decimal=",", index=False)
    assert (
        main(
            [
                str(tmp_path / "pines.csv"),
                "~ x + y + Strauss(r=0.7)",
                "--window",
                "0",
                "0",
                "9.6",
                "10",
                "--save",
                str(tmp_path / "fit.zip"),
            ]
        )
        == 0
    )
    assert capsys.readouterr().out == by_name == f"{gg.load(tmp_path / 'fit.zip').summary()}\n"
    assert main(["redwood", "~ 1", "--window", "0", "-1", "1", "0"]) == 0
    assert main(["swedish", "~ 1"]) == 1
    assert "Did you mean 'swedishpines'" in capsys.readouterr().err
