"""A version's model card, from what the registry holds of it today."""

from lgd_models.development.cautions import review
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence
from lgd_models.pipelines.modelling.representativeness import compare_with_book, stored_comparison
from lgd_models.registry.version import Version
from lgd_models.reports.model_card import model_card


def cautions(version: Version) -> list[str]:
    """What the card warns of, for whoever is asked to approve the version."""
    return review(version.predictor, version.policy, load_evidence(version)).cautions


def card(site: Installation, label: str) -> str:
    version = site.registry.get(label)
    book = stored_comparison(site, version)
    return model_card(version, load_evidence(version), book, synthetic=site.home.settings.synthetic)


def store_card(site: Installation, label: str, *, compare_anew: bool = False) -> str:
    """Writes the card anew, so that it shows the latest approvals, and says where it is."""
    compare_with_book(site, site.registry.get(label), anew=compare_anew)
    key = f"reports/models/{label}.html"
    site.store.write(key, card(site, label).encode())
    return site.store.location(key)
