"""The language models that have a trained head in the package. This needs no JAX, so that `--help` is quick."""

from typing import NamedTuple


class Release(NamedTuple):
    repository: str  # at Hugging Face
    revision: str
    digest: str  # the SHA-256 of its weights
    megabytes: int


LANGUAGE_MODELS = {
    "esm2-8m": Release(
        "facebook/esm2_t6_8M_UR50D",
        "c731040fcd8d73dceaa04b0a8e6329b345b0f5df",
        "24c5fa474c48f3b754b86efe752d5f189d2bcd88190fa2270fc92b2ef3034189",
        31,
    ),
    "esm2-35m": Release(
        "facebook/esm2_t12_35M_UR50D",
        "6fbf070e65b0b7291e7bbcd451118c216cff79d8",
        "e35647818e0e064351d4531ed480d225a002567b4b2b93ad3a9246d753150fc0",
        136,
    ),
    "esm2-150m": Release(
        "facebook/esm2_t30_150M_UR50D",
        "a695f6045e2e32885fa60af20c13cb35398ce30c",
        "c3f1da8aea53bddd32c246c86168c23b9fd72341fb9db9a94436f855f5053566",
        595,
    ),
}
