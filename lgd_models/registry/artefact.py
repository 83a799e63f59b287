"""A model as files, and the checks that it passes each time it is loaded."""

import io
import json
from collections.abc import Callable, Mapping
from importlib import metadata

import numpy as np
import pandas as pd

from lgd_models.config.documents import parse_json
from lgd_models.errors import Refused
from lgd_models.estimators.predictor import Predictor, from_json

JSON_FILE, PICKLE_FILE, CANARY_FILE = "model.json", "model.joblib", "canary.parquet"
CANARY_ROWS = 50
CANARY_TOLERANCE = 1e-9
# How many parts of each library's version must be the same for its pickles to be trusted.
PICKLED_LIBRARIES = {"scikit-learn": 2, "numpy": 1, "scipy": 1, "pandas": 1, "joblib": 1}
_PREDICTION = "(prediction)"


def libraries() -> dict[str, str]:
    return {name: metadata.version(name) for name in PICKLED_LIBRARIES}


def to_files(predictor: Predictor, examples: pd.DataFrame | None) -> dict[str, bytes]:
    """The model, and canaries: what it predicts today for some of the example rows."""
    document = predictor.to_json()
    if document is not None:
        files = {JSON_FILE: json.dumps(document, indent=1, allow_nan=False).encode()}
    elif examples is None:
        raise ValueError("A pickled model needs example rows for its canaries.")
    else:
        import joblib

        pickled = io.BytesIO()
        joblib.dump(predictor, pickled, compress=3)
        files = {PICKLE_FILE: pickled.getvalue()}
    if examples is not None:
        rows = examples.iloc[:: max(1, len(examples) // CANARY_ROWS)][list(predictor.drivers)]
        canary = rows.reset_index(drop=True).assign(**{_PREDICTION: predictor.assess(rows).values})
        files[CANARY_FILE] = canary.to_parquet(index=False)
    return files


def from_files(
    label: str, names: Mapping[str, str], read: Callable[[str], bytes], saved_with: Mapping[str, str]
) -> Predictor:
    """`read` checks each file's hash, so nothing is unpickled that was not registered."""
    predictor: Predictor
    if JSON_FILE in names:
        predictor = from_json(parse_json(read(JSON_FILE).decode(), label), label)
    else:
        pickled = read(PICKLE_FILE)
        _check_libraries(label, saved_with)
        import joblib

        predictor = joblib.load(io.BytesIO(pickled))
    if CANARY_FILE in names:
        canary = pd.read_parquet(io.BytesIO(read(CANARY_FILE)))
        then, now = canary.pop(_PREDICTION), predictor.assess(canary).values
        if not np.allclose(now, then, rtol=CANARY_TOLERANCE, atol=CANARY_TOLERANCE, equal_nan=True):
            raise Refused(
                f"{label} no longer gives the canary predictions that it gave when it was stored. "
                f"Install the libraries that it was stored with ({_listed(saved_with)}), or train it again."
            )
    return predictor


def _check_libraries(label: str, saved_with: Mapping[str, str]) -> None:
    for name, installed in libraries().items():
        parts = PICKLED_LIBRARIES[name]
        if installed.split(".")[:parts] != saved_with[name].split(".")[:parts]:
            raise Refused(
                f"{label} was pickled with {name} {saved_with[name]}, and {installed} is installed. "
                f"Install {name}=={saved_with[name]}, or train and approve a new version."
            )


def _listed(versions: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())
