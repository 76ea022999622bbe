"""Finding a language model's weights, at Hugging Face or in a folder, and reading them."""

import hashlib
import importlib
import json
import logging
from pathlib import Path
from types import ModuleType

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.models._language_models import LANGUAGE_MODELS
from jaxalign.nn._esm import Network

_WEIGHTS, _CONFIGURATION = "model.safetensors", "config.json"


def _from_the_extra(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = "in a clone of jaxalign, run pip install '.[lm]'"
        raise InputError(f"a language model needs the package {module}, which is in the extra lm; {remedy}") from None


def downloaded(name: str) -> Path:
    """The folder of a named model in Hugging Face's cache. The network is used only if it is not there yet."""
    _from_the_extra("safetensors")
    hub = _from_the_extra("huggingface_hub")
    release = LANGUAGE_MODELS[name]
    files = (_CONFIGURATION, _WEIGHTS)
    paths = [hub.try_to_load_from_cache(release.repository, file, revision=release.revision) for file in files]
    if all(isinstance(path, str) for path in paths):
        return Path(paths[-1]).parent

    log.info("downloading %s (%d MB) from Hugging Face, which keeps it for later runs", name, release.megabytes)
    hubs_log = logging.getLogger("huggingface_hub")  # which would tell of each attempt to connect
    level = hubs_log.level
    hubs_log.setLevel(logging.ERROR)
    try:
        paths = [hub.hf_hub_download(release.repository, file, revision=release.revision) for file in files]
    except Exception as error:  # Its errors are of many libraries' classes.
        cause = error.strerror if isinstance(error, OSError) and error.strerror else "is there a network?"
        raise InputError(
            f"{name} could not be downloaded ({cause}); try again, or copy {' and '.join(files)} of"
            f" huggingface.co/{release.repository} into a folder and give that as `weights`"
        ) from None
    finally:
        hubs_log.setLevel(level)
    return Path(paths[-1]).parent


def name_of_weights(folder: Path) -> str | None:
    """Of the named model that has exactly these. A head suits no others, and a damaged number would go unnoticed."""
    with (folder / _WEIGHTS).open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return next((name for name, release in LANGUAGE_MODELS.items() if release.digest == digest), None)


def read_network(folder: Path) -> Network:
    safetensors = _from_the_extra("safetensors")
    if missing := [file for file in (_CONFIGURATION, _WEIGHTS) if not (folder / file).is_file()]:
        raise InputError(f"{folder}: it has no {missing[0]}; give the folder of an ESM-2 model from Hugging Face")
    try:
        settings = json.loads((folder / _CONFIGURATION).read_bytes())
        if settings["position_embedding_type"] != "rotary" or settings["emb_layer_norm_before"]:
            raise ValueError("it is another kind of network")
        sizes = [int(settings[key]) for key in ("num_hidden_layers", "hidden_size", "num_attention_heads")]
        if min(sizes) < 1 or sizes[1] % (2 * sizes[2]):
            raise ValueError("its sizes do not fit each other")
        with safetensors.safe_open(folder / _WEIGHTS, "np") as stored:
            prefix = "esm." if any(name.startswith("esm.") for name in stored.keys()) else ""  # noqa: SIM118

            def array(name: str, shape: tuple[int, ...]) -> np.ndarray:
                found = np.asarray(stored.get_tensor(prefix + name), np.float32)
                if found.shape != shape or not np.isfinite(found).all():
                    raise ValueError(f"{name} is not as its configuration says")
                return found

            return Network.of(array, *sizes)
    except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
        raise damaged(folder, str(error).partition("\n")[0]) from None


def damaged(folder: Path, cause: str) -> InputError:
    weights = (folder / _WEIGHTS).resolve()
    return InputError(f"{folder}: it is damaged, or no ESM-2 model ({cause}); delete {weights}, and download it again")
