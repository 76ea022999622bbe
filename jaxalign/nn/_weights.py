"""Finding a language model's weights, at Hugging Face or in a folder, and reading them."""

import errno
import hashlib
import importlib
import json
import logging
import ssl
from pathlib import Path
from types import ModuleType

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.models._language_models import LANGUAGE_MODELS
from jaxalign.nn._esm import ROTARY_BASE, Network, Settings

_WEIGHTS, _CONFIGURATION = "model.safetensors", "config.json"
_OF_THE_DISK = (errno.EACCES, errno.EDQUOT, errno.EEXIST, errno.ENOSPC, errno.ENOTDIR, errno.EROFS)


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
        # The models are public, and a stale token would be refused even so.
        paths = [
            hub.hf_hub_download(release.repository, file, revision=release.revision, token=False) for file in files
        ]
    except Exception as error:  # Its errors are of many libraries' classes.
        raise InputError(
            f"{name} could not be downloaded {_cause_and_remedy(error, hub)}, or copy {' and '.join(files)} of"
            f" huggingface.co/{release.repository} into a folder and give that as `weights`"
        ) from None
    finally:
        hubs_log.setLevel(level)
    return Path(paths[-1]).parent


def _cause_and_remedy(error: BaseException, hub: ModuleType) -> str:
    """The hub calls most failures a lack of connection, and keeps the true cause behind that error."""
    if hub.constants.HF_HUB_OFFLINE:
        return "(HF_HUB_OFFLINE or TRANSFORMERS_OFFLINE forbids it); unset that"
    cause: BaseException | None = error
    while cause is not None:
        if status := getattr(getattr(cause, "response", None), "status_code", None):
            remedy = "try again later" if status == 429 or status >= 500 else "check any proxy and HF_ENDPOINT"
            return f"(the server answered with status {status}); {remedy}"
        if isinstance(cause, OSError) and cause.errno in _OF_THE_DISK:
            return f"({cause.strerror}); set HF_HUB_CACHE to another folder"
        if isinstance(cause, ssl.SSLCertVerificationError):
            return "(the server's certificate is not trusted); set SSL_CERT_FILE to that of your proxy"
        cause = cause.__cause__ or cause.__context__
    return "(is there a network?); try again"


def _name_of_weights(folder: Path) -> str | None:
    with (folder / _WEIGHTS).open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return next((name for name, release in LANGUAGE_MODELS.items() if release.digest == digest), None)


def _damaged(folder: Path, cause: object, *files: str) -> InputError:
    """In Hugging Face's cache a file is a link, and what it points to must go."""
    said = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause).partition("\n")[0]
    paths = " and ".join(str((folder / file).resolve()) for file in files)
    return InputError(
        f"{folder}: {' or '.join(files)} is damaged, or of no ESM-2 model ({said});"
        f" delete {paths}, and download it again"
    )


def _read_settings(folder: Path) -> Settings:
    """An entry that is left out has its default in the `transformers` package."""
    try:
        given = json.loads((folder / _CONFIGURATION).read_bytes())
        sizes = [int(given[key]) for key in ("num_hidden_layers", "hidden_size", "num_attention_heads")]
        expanded = int(given.get("intermediate_size") or 4 * sizes[1])
        epsilon = float(given.get("layer_norm_eps", 1e-12))
        if min(sizes) < 1 or sizes[1] % (2 * sizes[2]) or not 0 < epsilon < 1:
            raise ValueError("its numbers do not fit each other")
        is_other = {
            "position_embedding_type": given["position_embedding_type"] != "rotary",
            "emb_layer_norm_before": given.get("emb_layer_norm_before"),
            "is_decoder": given.get("is_decoder"),
            "rope_theta": given.get("rope_theta", ROTARY_BASE) != ROTARY_BASE,
        }
    except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
        raise _damaged(folder, error, _CONFIGURATION) from None
    if others := [key for key, differs in is_other.items() if differs]:
        raise InputError(f"{folder / _CONFIGURATION}: its {others[0]} is not that of ESM-2; give an ESM-2 model")
    return Settings(sizes[0], sizes[1], sizes[2], expanded, epsilon, bool(given.get("token_dropout")))


def _read_network(folder: Path, settings: Settings) -> Network:
    safetensors = _from_the_extra("safetensors")
    try:
        with safetensors.safe_open(folder / _WEIGHTS, "np") as stored:
            names = set(stored.keys())
            prefix = "esm." if any(name.startswith("esm.") for name in names) else ""

            def array(name: str, shape: tuple[int, ...]) -> np.ndarray:
                if prefix + name not in names or tuple(stored.get_slice(prefix + name).get_shape()) != shape:
                    raise LookupError(f"{name} is not as the configuration says")
                found = np.asarray(stored.get_tensor(prefix + name), np.float32)
                if not np.isfinite(found).all():
                    raise ValueError(f"{name} is not finite")
                return found

            if f"{prefix}encoder.layer.{settings.num_hidden_layers}.LayerNorm.weight" in names:
                raise LookupError("there are more layers than the configuration says")
            return Network.of(array, settings)
    except LookupError as error:
        suspects = [_CONFIGURATION] if _name_of_weights(folder) else [_CONFIGURATION, _WEIGHTS]
        raise _damaged(folder, error, *suspects) from None
    except (OSError, ValueError, TypeError, safetensors.SafetensorError) as error:
        raise _damaged(folder, error, _WEIGHTS) from None


def read_model(folder: Path, expected: str | None = None) -> tuple[Network, str | None]:
    """The network, and the name of the released model that is exactly this one.

    A head suits no other, and a damaged number would go unnoticed. So it is an error if that name is not `expected`.
    """
    if missing := [file for file in (_CONFIGURATION, _WEIGHTS) if not (folder / file).is_file()]:
        raise InputError(f"{folder}: it has no {missing[0]}; give the folder of an ESM-2 model from Hugging Face")
    settings = _read_settings(folder)
    network, name = _read_network(folder, settings), _name_of_weights(folder)
    if expected and name != expected:
        raise _damaged(folder, "its checksum is wrong", _WEIGHTS)
    if expected and not settings.are_as_released:
        raise _damaged(folder, "its settings are not those that were released", _CONFIGURATION)
    return network, name if settings.are_as_released else None
