"""Hand-overs at a set moment, whatever the machine's speed."""

from contextlib import contextmanager
from unittest.mock import patch

from hedgerow.algorithms import auto
from hedgerow.algorithms.auto import handover


@contextmanager
def handing_over(iterations=0, questions=0):
    """Nothing is small. The review decides after so many iterations and then so many questions, of which most are
    asked in the middle of an iteration."""

    class Scripted:
        predicted, decided = 12.0, False

        def __init__(self, instance):
            self.iterations, self.questions = iterations, questions

        def record(self, gap):
            self.iterations -= 1

        def behind(self):
            self.questions -= self.iterations <= 0
            self.decided = self.questions < 0
            return self.decided

    with patch.object(handover, "Review", Scripted), patch.multiple(auto, SMALL=0, SMALL_INTEGER=0, FEW_SCENARIOS=0):
        yield
