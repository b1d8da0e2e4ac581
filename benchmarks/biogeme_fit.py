"""Fit an example with Biogeme, in its own environment. Arguments: the example's name, and its data file.

It prints the seconds that the estimation took, standard errors included, and the estimates under our names.
"""

import json
import sys
import time

import pandas as pd
from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Draws, Elem, MonteCarlo, Variable, exp, log
from biogeme.nests import NestsForCrossNestedLogit, OneNestForCrossNestedLogit

HYBRID_DRAWS = 200
ITEMS = ["Envir01", "Envir02", "Envir06", "Mobil03", "Mobil05", "Mobil08", "Mobil09", "Mobil10", "LifSty07"]


def b(name, start=0.0, low=None, high=None):
    return Beta(name, start, low, high, 0)


def swissmetro_cross_nested(file):
    table, x = pd.read_csv(file, sep="\t").query("CHOICE != 0 and PURPOSE in (1, 3)"), Variable
    cost, pays = b("b_cost") / 100, x("GA") == 0
    train = b("asc_train") + b("b_time_train") * x("TRAIN_TT") / 100 + cost * x("TRAIN_CO") * pays
    metro = b("b_time_swissmetro") * x("SM_TT") / 100 + cost * x("SM_CO") * pays
    utility = {
        1: train + b("b_headway_train") * x("TRAIN_HE") + b("ga_train") * x("GA"),
        2: metro + b("b_headway_swissmetro") * x("SM_HE") + b("ga_swissmetro") * x("GA"),
        3: b("asc_car") + b("b_time_car") * x("CAR_TT") / 100 + cost * x("CAR_CO"),
    }
    part = b("allocation_existing", 0.5, 0, 1)
    nests = (
        OneNestForCrossNestedLogit(b("nest_existing", 1, 1, 5), {1: part, 2: 0.0, 3: 1.0}, "existing"),
        OneNestForCrossNestedLogit(b("nest_public", 1, 1, 5), {1: 1 - part, 2: 1.0, 3: 0.0}, "public"),
    )
    available = {1: x("TRAIN_AV"), 2: x("SM_AV"), 3: x("CAR_AV")}
    return (
        table,
        models.logcnl(utility, available, NestsForCrossNestedLogit([1, 2, 3], nests), x("CHOICE")),
        {},
    )


def optima_hybrid(file):
    x = Variable
    attitude = b("attitude_mu") + exp(b("log_attitude_sigma")) * Draws("z", "NORMAL_MLHS_ANTI")
    attitude += b("top_manager") * (x("SocioProfCat") == 1) + b("car_parents") * (x("FreqCarPar") == 4)
    attitude += b("high_education") * (x("Education") >= 6) + b("low_education") * (x("Education") <= 3)
    attitude += b("school_by_car") * (x("ModeToSchool") == 1)
    by_purpose = b("b_distance_work") * (x("TripPurpose") == 1) + b("b_distance_other") * (
        x("TripPurpose") != 1
    )
    utility = {
        0: b("asc_pt") + b("b_time_pt") * x("TimePT") / 60 - x("MarginalCostPT"),
        1: b("asc_car") + b("b_time_car") * x("TimeCar") / 60 - x("CostCarCHF") + b("b_attitude") * attitude,
        2: by_purpose * x("distance_km"),
    }
    scale = b("scale", 0.1, 1e-3)
    scaled = {mode: scale * value for mode, value in utility.items()}
    chance = models.logit(scaled, {0: 1, 1: x("CarAvail") != 3, 2: 1}, x("Choice"))
    for item in ITEMS:
        mean = -attitude if item == ITEMS[0] else b(f"intercept_{item}") + b(f"loading_{item}") * attitude
        sd = exp(b(f"log_sd_{item}", 1.0))
        error = (x(item) - mean) / sd
        answered = (x(item) != 6) * (x(item) != -1)
        chance *= Elem({0: 1.0, 1: exp(-error * error / 2) / sd / 2.5066282746310002}, answered)
    return pd.read_csv(file), log(MonteCarlo(chance)), {"number_of_draws": HYBRID_DRAWS, "seed": 1}


table, log_likelihood, options = globals()[sys.argv[1]](sys.argv[2])
quiet = {"generate_html": False, "generate_yaml": False, "save_iterations": False}
started = time.perf_counter()
result = BIOGEME(Database("data", table), log_likelihood, **options, **quiet).estimate()
seconds = time.perf_counter() - started
print(
    json.dumps(
        {
            "seconds": seconds,
            "log_likelihood": result.final_log_likelihood,
            "estimates": result.get_beta_values(),
        }
    )
)
