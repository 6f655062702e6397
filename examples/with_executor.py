"""Split a thread pool's time into waiting and service, and ask what more traffic would do."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import timingkit as tk

with tk.instrument(ThreadPoolExecutor(max_workers=1), name="thumbnails") as pool:
    for _ in range(300):
        pool.submit(time.sleep, random.expovariate(1 / 0.003))
        time.sleep(random.expovariate(1 / 0.007))

report = tk.report()
print(report)
station = report["thumbnails"].station
if not station.misfit:
    print("\nMean seconds at 1.5 times the traffic:", station.what_if(1.5))
