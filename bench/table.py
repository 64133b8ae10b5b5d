"""Times svy for bench/table.R. Arguments: the job, a file of doubles, and the names of its columns."""
import statistics
import sys
import time

import numpy
import polars
import svy

job, file, *names = sys.argv[1:]
data = polars.DataFrame(dict(zip(names, numpy.fromfile(file).reshape(len(names), -1))))
data = data.with_columns(polars.col("psu", "stratum", "region").cast(polars.Int64))


def medians() -> float:
    sample = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="weight"))
    rows = sample.estimation.median("y1", by="region").to_polars()
    return rows.filter(polars.col("region").cast(polars.String) == "0")["se"][0]


def replicates() -> float:
    weights = svy.RepWeights(method="brr", prefix="rep", n_reps=200, fay_coef=0.5)
    sample = svy.Sample(data, svy.Design(wgt="weight", rep_wgts=weights))
    outcomes = [f"y{number}" for number in range(1, 21)]
    means = sample.estimation.mean(outcomes, method="replication", fay_coef=0.5, variance_center="estimate")
    return means[0].to_polars()["se"][0]


times = []
for _ in range(3):
    started = time.perf_counter()
    se = {"medians": medians, "replicates": replicates}[job]()
    times.append(time.perf_counter() - started)
print(statistics.median(times), se)
