from ryu_sol.control.workers.hook import run_hook


def test_arguments_reach_the_hook_as_they_are(tmp_path):
    assert run_hook(["touch", "a; $b"], tmp_path) is None
    assert [file.name for file in tmp_path.iterdir()] == ["a; $b"]


def test_a_failure_comes_with_its_last_words(tmp_path):
    fault = run_hook(["sh", "-c", "echo no room >&2; exit 3"], tmp_path)
    assert fault == "it ended with status 3: 'no room'"


def test_a_missing_or_endless_hook_is_a_fault(tmp_path):
    assert "cannot run ./absent" in run_hook(["./absent"], tmp_path)
    assert "still running" in run_hook(["sleep", "30"], tmp_path, seconds=0.1)
