"""What a model is on a tree."""

import dataclasses
from typing import NamedTuple

from jaxalign._runtime._errors import InputError
from jaxalign.models._model import AnyModel, Model, check_model
from jaxalign.models._parameters import check_parameters
from jaxalign.models.indel._indel import IndelModel, PoissonRates
from jaxalign.models.indel._pip import PIP
from jaxalign.models.substitution._substitution import SubstitutionModel

TreeModel = AnyModel | SubstitutionModel


class Parts(NamedTuple):
    """At most one of `chain` and `poisson` is given. With neither, gaps are missing data."""

    substitution: SubstitutionModel
    chain: IndelModel | None = None
    poisson: PoissonRates | None = None


def is_only_substitution(model: object) -> bool:
    return isinstance(model, SubstitutionModel)


def may_lack_ends(model: TreeModel) -> bool:
    """Whether what lies beyond a tip's ends is missing data."""
    return getattr(model, "ends", None) in ("free", "observed")


def has_artefacts(model: TreeModel) -> bool:
    """Whether a tip may also lack a stretch inside, or carry an extra one."""
    return getattr(model, "ends", None) == "observed"


def parts_of(model: TreeModel) -> Parts:
    if isinstance(model, SubstitutionModel):
        return Parts(model)
    if isinstance(model, Model) and isinstance(model.indel, IndelModel):
        if model.ends == "stationary":
            raise InputError("on a tree each branch has closed ends, not stationary ones; leave out `ends`")
        return Parts(model.substitution, chain=model.indel)
    if isinstance(model, Model) and isinstance(model.indel, PIP):
        return Parts(model.substitution, poisson=PoissonRates(model.indel.ins_rate, model.indel.del_rate))
    raise InputError(
        f"{model._title} cannot go on a tree, since its branches are not pair HMMs of three states;"
        " choose PIP or a finite model, such as the cumulative one"
    )


def with_omega_classes(model: TreeModel) -> TreeModel:
    """M1a from GY94, and M2a from M1a."""
    substitution = parts_of(model).substitution._with_omega_classes()
    return dataclasses.replace(model, substitution=substitution) if isinstance(model, Model) else substitution


def checked_parts(model: TreeModel) -> Parts:
    if is_only_substitution(model):
        check_parameters(model)
    else:
        check_model(model)
    return parts_of(model)


def check_samplable(model: TreeModel) -> None:
    if checked_parts(model).chain is None:
        raise InputError("this needs a finite indel model, such as rs07 or the cumulative one")
