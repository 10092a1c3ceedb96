"""The interactions, fields and cluster processes that a formula can name."""

from gibbsglm.terms.area import AreaInter
from gibbsglm.terms.base import Term
from gibbsglm.terms.clusters import CauchyCluster, LogGaussian, MaternCluster, Thomas
from gibbsglm.terms.field import Field
from gibbsglm.terms.graded import DiggleGratton, Fiksel, PairSpline
from gibbsglm.terms.local import Triplets
from gibbsglm.terms.multitype import MultiHard, MultiStrauss, MultiStraussHard
from gibbsglm.terms.ogata import OgataI, OgataII, OgataIII
from gibbsglm.terms.ord import Ord, OrdThresh
from gibbsglm.terms.pairwise import Pairwise
from gibbsglm.terms.power_laws import LennardJones, Softcore
from gibbsglm.terms.saturated import Geyer, MultiGeyer
from gibbsglm.terms.sized import Overlap, SizedPairwise
from gibbsglm.terms.steps import Hardcore, PairPiece, Strauss, StraussHard

TERMS: dict[str, type[Term]] = {
    term.__name__: term
    for family in (
        (Strauss, Hardcore, StraussHard, PairPiece),
        (Softcore, LennardJones, DiggleGratton, Fiksel, Pairwise, PairSpline),
        (Geyer, Triplets, AreaInter, Ord, OrdThresh),
        (MultiStrauss, MultiHard, MultiStraussHard, MultiGeyer),
        (Overlap, SizedPairwise),
        (OgataI, OgataII, OgataIII),
        (Thomas, MaternCluster, CauchyCluster, LogGaussian),
        (Field,),
    )
    for term in family
}
