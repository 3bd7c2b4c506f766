"""Write a planner's model as SMPS. From scripts/: python -m benchmarks.families energy out/energy firm=1 seed=2"""

import argparse
from inspect import signature

from . import FAMILIES, generate

#: Each of these sizes counts things that are joined in a ring or a network, which takes two.
RINGS = ("buses", "hours", "zones", "days", "wards", "nodes")


def defaults(family: str) -> dict[str, int]:
    _, *sizes = signature(FAMILIES[family]).parameters.values()
    return {size.name: size.default for size in sizes} | {"seed": 0}


def listed(family: str) -> str:
    return " ".join(f"{name}={value}" for name, value in defaults(family).items())


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.families",
        description=__doc__,
        epilog="\n".join(["defaults:", *(f"  {family}: {listed(family)}" for family in FAMILIES)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("folder", help="where the three files go; they take its name")
    parser.add_argument("settings", nargs="*", default=[], metavar="NAME=VALUE", help="a size, or the seed")
    options = parser.parse_args()
    settings = {}
    for setting in options.settings:
        name, _, value = setting.partition("=")
        least = 0 if name in ("seed", "firm") else 2 if name in RINGS else 1
        if name not in defaults(options.family):
            parser.error(f"{options.family} has no setting {name!r}; it has {listed(options.family)}")
        if not value.isdecimal() or int(value) < least:
            parser.error(f"{name} must be a whole number of at least {least}, not {value!r}")
        settings[name] = int(value)
    generate(options.family, options.folder, **settings)


if __name__ == "__main__":
    main()
