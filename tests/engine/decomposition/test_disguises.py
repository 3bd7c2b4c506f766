"""Problems with other units, idle bounds, big Ms and penalties have the optima that SciPy finds for the plain ones."""

import pytest
from disguises import METHODS, tally
from ranks import answer_of


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_few_give_up(seeds, method):
    counts = tally(seeds, [method])
    assert counts["wrong"] == 0 and counts["right"] > len(seeds) / 4
    assert counts["gave up"] <= 0.03 * counts["right"]


@pytest.mark.parametrize("method", METHODS)
def test_no_answer_is_wrong(method):
    assert_few_give_up(range(12 if method == "ph" else 30), method)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_answer_is_wrong_on_more_seeds(method):
    assert_few_give_up(range(100, 130 if method == "ph" else 180), method)


@pytest.mark.slow
def test_the_scaling_and_the_answers_do_not_depend_on_the_ranks():
    script = """
        from disguises import disguised, judged
        from hedgerow.engine.decomposition.scaling import Effort, choose_scaling
        from hedgerow.engine.model.fingerprint import digest
        from hedgerow.engine.parallel.launch import communicator

        comm, answer = communicator(), []
        for case in filter(None, map(disguised, range(8))):
            scaling = choose_scaling(case[0].load(comm), comm, Effort())
            verdicts = [judged(case, method)[0] for method in ("extensive", "lshaped", "nested")]
            answer.append([digest(scaling.units, scaling.unit, scaling.entry_caps, scaling.stand_ins), *verdicts])
    """
    alone = answer_of(1, script)
    assert answer_of(3, script) == alone
    assert {verdict for _, *verdicts in alone for verdict in verdicts} == {"right", "refused"}
