"""Classifiers as files: NumPy's .npz, which holds plain arrays and is never unpickled."""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib import resources
from os import PathLike
from typing import Annotated, Any, cast

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from pqspark.detectors.sequential.classifier import Classifier
from pqspark.detectors.sequential.features import FEATURE_SETS, FeatureSet
from pqspark.detectors.sequential.neighbours import NEIGHBOURS
from pqspark.errors import SettingsError, first_line
from pqspark.formats.paths import read_bytes

FORMAT_VERSION = 1

_LARGEST_BYTES = 64 * 2**20  # A model travels to every task.


class Model:
    """A model file with its content, since executors share no disk with the driver."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = str(path)
        try:
            self.content = read_bytes(path, _LARGEST_BYTES)
        except OSError as error:
            raise SettingsError(
                f"The model {path} cannot be read: {error.strerror}. Check the path."
            ) from None
        self.sha256 = hashlib.sha256(self.content).hexdigest()
        decode(self.content, self.path)

    @property
    def classifier(self) -> Classifier:
        return decode(self.content, self.path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and other.sha256 == self.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)


def _from_setting(value: Any) -> Model | None:
    if value is None or isinstance(value, Model):
        return value
    if isinstance(value, str | PathLike):
        return Model(value)
    if isinstance(value, Mapping) and value.keys() == {"path", "sha256"}:  # As `runs` has it.
        model = Model(str(value["path"]))
        if model.sha256 != value["sha256"]:
            raise SettingsError(
                f"The model {model.path} has another digest than the settings give. "
                "Restore that file, or give its path alone."
            )
        return model
    raise ValueError("it should be the path of a file that pqspark train wrote")


def _to_setting(model: Model) -> dict[str, str]:
    return {"path": model.path, "sha256": model.sha256}


#: A setting that is given as a path, and recorded with the file's digest.
ModelSetting = Annotated[
    Model | None,
    PlainValidator(_from_setting),
    PlainSerializer(_to_setting, when_used="json-unless-none"),
]


@cache
def shipped(features: FeatureSet) -> Classifier:
    """The default classifier, which `python -m pqspark.simulate.odit_models` builds."""
    file = resources.files("pqspark.detectors.sequential") / f"{features}.npz"
    return decode(file.read_bytes(), file.name)


def encode(classifier: Classifier) -> bytes:
    """Equal classifiers give equal bytes."""
    sets = [classifier.nominal, *classifier.classes.values()]
    stream = io.BytesIO()
    np.savez_compressed(
        stream,
        format_version=FORMAT_VERSION,
        features=classifier.features,
        threshold=float(classifier.threshold),
        centre=classifier.centre,
        spread=classifier.spread,
        classes=list(classifier.classes),
        sizes=[len(points) for points in sets],
        points=np.concatenate(sets).astype(np.float16),
    )
    return stream.getvalue()


@lru_cache(maxsize=4)
def decode(content: bytes, name: str) -> Classifier:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError("it is too large")
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            version = int(arrays["format_version"])
            if version <= FORMAT_VERSION:
                return _checked(arrays)
    except Exception as error:  # zipfile, zlib and NumPy each raise several kinds.
        raise SettingsError(
            f"The model {name} is damaged or is no model ({first_line(error)}). "
            "Make it again with pqspark train."
        ) from None
    raise SettingsError(
        f"The model {name} has format version {version}, which is newer than this release "
        f"reads ({FORMAT_VERSION}). Upgrade pqspark."
    )


def _checked(arrays: Mapping[str, np.ndarray]) -> Classifier:
    features, threshold = str(arrays["features"]), float(arrays["threshold"])
    centre, spread, points = (
        arrays[key].astype(np.float32) for key in ("centre", "spread", "points")
    )
    names, sizes = [str(each) for each in arrays["classes"]], arrays["sizes"]
    if features not in FEATURE_SETS:
        raise ValueError(f"it has the unknown features {features!r}")
    shape = FEATURE_SETS[features].resolution.shape
    if not (
        centre.shape == spread.shape == shape
        and points.shape == (sizes.sum(), *shape)
        and len(set(names)) == len(names) == len(sizes) - 1 > 0
        and sizes.min() >= NEIGHBOURS
    ):
        raise ValueError("its arrays do not fit together")
    finite = all(np.isfinite(each).all() for each in (centre, spread, points, threshold))
    if not finite or min(spread.min(), threshold) <= 0:
        raise ValueError("it holds impossible numbers")
    nominal, *sets = np.split(points, np.cumsum(sizes)[:-1])
    classes = dict(zip(names, sets, strict=True))
    return Classifier(cast(FeatureSet, features), centre, spread, nominal, classes, threshold)
