"""Which columns of the exposures feed the model versions read, besides those that every night reads."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from lgd_models.scoring.book import Scorer
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.policy import DERIVED_DRIVERS
from lgd_models.values import name_key

_DERIVED = frozenset(map(name_key, DERIVED_DRIVERS))

_OPTIONAL = {
    "obligor_id": "",
    "pd": "",
    "maturity_years": "",
    "annual_sales": "",
    "facility_limit": "",
    "provision": "provision_ratio",
    "country": "legal_country",
}
"""Columns that an LGD can do without, each with the driver that is derived from it."""


def from_the_feed(name: str) -> bool:
    return name_key(name) not in _DERIVED and not is_macro(name)


def feed_columns(version: Scorer) -> list[str]:
    """Those that the model, its lookups or its scope name."""
    names = [*version.predictor.drivers, *sorted(version.policy.lookup_drivers), *version.policy.scope]
    return [name for name in dict.fromkeys(names) if from_the_feed(name)]


def unused_columns(version: Scorer) -> list[str]:
    """Those of the feed's own columns whose being empty cannot lower the version's LGDs."""
    policy = version.policy
    named = {name_key(name) for name in (*version.predictor.drivers, *policy.lookup_drivers, *policy.scope)}
    optional = dict(_OPTIONAL)
    if policy.rules and not policy.rules.counts_undrawn.value:
        optional |= {"drawn": "", "undrawn": ""}
    return [name for name, derived in optional.items() if not named & {name_key(name), name_key(derived)}]


def read_as_numbers(version: Scorer, declared: Mapping[str, str]) -> list[str]:
    """The model's numeric drivers that the feed's definition does not make numbers, such as a rating."""
    numbers = {name_key(name) for name, kind in declared.items() if kind == "number"}
    drivers = [name for name, kind in version.predictor.drivers.items() if kind == "number"]
    return [name for name in drivers if from_the_feed(name) and name_key(name) not in numbers]


def further_columns(
    versions: Sequence[Scorer], asked: Mapping[str, str], declared: Mapping[str, str]
) -> dict[str, set[str]]:
    """Each column that has to be read in a further way: as "code", as "number", or as both."""
    needs = list(asked.items())
    for version in versions:
        numeric = read_as_numbers(version, declared)
        looked_up = {*version.policy.lookup_drivers, *version.policy.scope}
        needs += [(name, "number") for name in numeric]
        needs += [
            (name, "code") for name in feed_columns(version) if name in looked_up or name not in numeric
        ]
    own = {name_key(name): kind for name, kind in declared.items()}
    spelled: dict[str, str] = {}
    wanted = defaultdict(set)
    for name, kind in needs:
        key = name_key(name)
        if from_the_feed(name) and (key not in own or (kind == "number" and own[key] != "number")):
            wanted[spelled.setdefault(key, name)].add("number" if kind == "number" else "code")
    return dict(wanted)
