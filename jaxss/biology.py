"""Growth, natural mortality, reproduction, recruitment and movement."""

from jaxss.stock.biology.growth import (
    AgeSpecificK,
    Growth,
    GrowthCessation,
    LengthSpread,
    PlusGroup,
    Richards,
    VonBertalanffy,
)
from jaxss.stock.biology.life import Apportionment, Biology, EmpiricalWeights, Move, Platoons
from jaxss.stock.biology.mortality import (
    Lorenzen,
    MaturityLinkedMortality,
    Mortality,
    MortalityAtAge,
    PiecewiseMortality,
)
from jaxss.stock.biology.recruitment import BiasRamp, LateRecruitment, RecruitDeviations, Recruitment, Settlement
from jaxss.stock.biology.reproduction import Fecundity, LogisticMaturity, MaturityTable, SexChange, WeightAtLength
from jaxss.stock.biology.stock_recruit import (
    BevertonHolt,
    BevertonHoltAlphaBeta,
    ConstantRecruitment,
    HockeyStick,
    Kimura,
    PrerecruitSurvival,
    Ricker,
    RickerPower,
    SegmentedRegression,
    Shepherd,
    StockRecruit,
)
