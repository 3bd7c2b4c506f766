from collections.abc import Sequence
from enum import Enum
from inspect import signature
from pathlib import Path
from typing import Literal

import pytest

from hedgerow import InputError
from hedgerow.cli.parameters import as_typed, assignments, converted


class Season(Enum):
    WET = "wet"
    DRY = "dry"


def model(
    count: int = 3,
    rate: float = 0.5,
    flag: bool = False,
    word: str = "a",
    size: Literal["small", "large"] = "small",
    season: Season = Season.WET,
    limit: float | None = None,
    label: str | None = None,
    branches: tuple[int, ...] = (2, 2),
    pair: tuple[int, float] = (1, 2.5),
    levels: Sequence[float] = (0.1,),
    file: Path = Path("x"),
    hinted=1,
    code="007",
    bare=None,
): ...


def values(*words, function=model):
    return converted(assignments(words, "--set"), signature(function).parameters, "model", "setting")


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("count=1_000", 1000),
        ("count=1e5", 100_000),
        (" rate = 2 ", 2.0),
        ("flag=Yes", True),
        ("flag=false", False),
        ("word=a=b", "a=b"),
        ("word=12", "12"),
        ("size=LARGE", "large"),
        ("season=dry", Season.DRY),
        ("limit=none", None),
        ("limit=inf", float("inf")),
        ("label=None", None),
        ("branches=4 3 2", (4, 3, 2)),
        ("branches=[4, 3]", (4, 3)),
        ("pair=1,2", (1, 2.0)),
        ("levels=0.9", (0.9,)),
        ("file=a/b.csv", Path("a/b.csv")),
        ("hinted=1.5", 1.5),
        ("hinted=2", 2),
        ("code=012", "012"),
        ("bare=true", True),
        ("bare=3", 3),
        ("bare=wheat", "wheat"),
    ],
)
def test_text_takes_the_type_of_its_parameter(word, value):
    (found,) = values(word).values()
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("count=2.5", "count must be a whole number, not '2.5'"),
        ("count=1e999", "a whole number"),
        ("rate=0,5", "rate must be a number, not '0,5'"),
        ("rate=nan", "a number"),
        ("flag=maybe", "true or false"),
        ("size=huge", "small or large"),
        ("limit=", "a number or none"),
        ("pair=1", "a list of 2"),
        ("branches=4 x", "each a whole number"),
        ("cuont=1", "no setting 'cuont'. Did you mean 'count'"),
        ("count", "takes NAME=VALUE"),
        ("=3", "takes NAME=VALUE"),
    ],
)
def test_bad_text_is_refused_with_what_is_wanted(word, message):
    with pytest.raises(InputError, match=message):
        values(word)


def test_every_default_can_be_typed_as_it_is_listed():
    defaults = {name: parameter.default for name, parameter in signature(model).parameters.items()}
    assert values(*(f"{name}={as_typed(value)}" for name, value in defaults.items())) == defaults


def test_required_and_arbitrary_settings():
    def open_ended(crop_count, **more): ...

    assert values("crop-count=2", "other=x", function=open_ended) == {"crop_count": 2, "other": "x"}
    with pytest.raises(InputError, match="--set crop_count=VALUE"):
        values(function=open_ended)
