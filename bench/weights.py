"""Times svy for bench/weights.R. Arguments: the job, a file of doubles, and the names of its columns."""
import statistics
import sys
import time

import numpy
import polars
import svy

job, file, *names = sys.argv[1:]
data = polars.DataFrame(dict(zip(names, numpy.fromfile(file).reshape(len(names), -1))))
data = data.with_columns(polars.exclude("weight", "wanted").cast(polars.Int64))
sample = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="weight"))
controls = {
    name: dict(data.group_by(name).agg(polars.col("wanted").sum()).iter_rows()) for name in ("region", "age", "size")
}
jobs = {
    "rake": lambda: sample.weighting.rake(controls=controls),
    "replicates": lambda: sample.weighting.create_bs_wgts(200, rstate=1),
}

times = []
for _ in range(3):
    started = time.perf_counter()
    jobs[job]()
    times.append(time.perf_counter() - started)
print(statistics.median(times))
