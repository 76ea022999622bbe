"""Learned alignment: a protein language model, and a small trained head that turns its vectors into match scores."""

from jaxalign.nn._head import Head
from jaxalign.nn._language_model import LanguageModel, load_language_model
from jaxalign.nn._training import train

__all__ = ["Head", "LanguageModel", "load_language_model", "train"]
