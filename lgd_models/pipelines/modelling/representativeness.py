"""Holds a version's defaults against the last published book, and keeps the result for its card."""

from datetime import date

from lgd_models.development.evidence import Evidence
from lgd_models.development.representativeness import BookComparison, compare_driver
from lgd_models.errors import LgdError
from lgd_models.estimators.columns import Kind
from lgd_models.pipelines.defaults.past_nights import PastNights
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence
from lgd_models.pipelines.modelling.training_data import only_in_default
from lgd_models.registry.version import Version
from lgd_models.scoring.macro import is_macro

SEGMENTS = ("exposure_class", "collateral_type")


def stored_comparison(site: Installation, version: Version) -> BookComparison | None:
    key = _key(version)
    return BookComparison.model_validate_json(site.store.read(key)) if site.store.exists(key) else None


def compare_with_book(site: Installation, version: Version, *, anew: bool) -> None:
    """Reading a book takes about as long as validating it, so an earlier result stands unless `anew`."""
    if not anew and site.store.exists(_key(version)):
        return
    nights, evidence = PastNights(site, version.policy, date.max), load_evidence(version)
    if nights.last_date is None or evidence is None:
        return
    try:
        found = _compared(site, nights, nights.last_date, version, evidence)
    except LgdError as error:
        found = BookComparison(as_of=nights.last_date, fault=str(error))
    site.store.write(_key(version), found.model_dump_json().encode())


def _compared(
    site: Installation, nights: PastNights, day: date, version: Version, evidence: Evidence
) -> BookComparison:
    learned, features = evidence.drivers, [name for name in evidence.summary.features if not is_macro(name)]
    segments = [name for name in SEGMENTS if name in learned and learned[name].notna().any()]
    kinds: dict[str, Kind] = {
        name: "number" if learned[name].dtype.kind == "f" else "category" for name in (*features, *segments)
    }
    book = nights.modelled(day, kinds, version.policy, defaulted=only_in_default(version.policy))
    settings, shared = site.home.settings.backtest, [name for name in kinds if name in book]
    return BookComparison(
        as_of=day,
        exposures=len(book),
        drivers=[compare_driver(name, book[name], learned[name], settings) for name in shared if len(book)],
        lacking=[name for name in version.predictor.drivers if name in features and name not in book],
    )


def _key(version: Version) -> str:
    # The folder tells this version from one of the same label that another warehouse left in the home.
    return f"reports/{version.folder}/book.json"
