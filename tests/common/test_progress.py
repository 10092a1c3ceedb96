from gibbsglm.common.parallel import progress


def test_progress_shows_in_a_terminal_and_stays_out_of_logs(monkeypatch):
    assert type(progress(10, "work")).__name__ == "_Silent"
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress(10, "work") as bar:
        assert (bar.desc, bar.total) == ("work", 10)
