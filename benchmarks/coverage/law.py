"""The response time law: the simulator against theory, the estimates against the simulator, and the paper's claims."""

import numpy as np
from scipy import stats

import timingkit as tk
from benchmarks.harness import in_parallel, marked, seeded, share
from timingkit.simulation.study import exact_throughput

# Users and mean think time, then c_R, c_X and the gain for throughput, from the birth-death chain.
EXACT = {
    (10, 10): (2.667, 0.845, 2.58),
    (5, 10): (2.390, 1.288, 18.67),
    (15, 10): (2.660, 0.865, 1.06),
    (10, 5): (1.977, 0.929, 1.01),
    (10, 15): (2.792, 1.090, 12.79),
}


def checks(users, think, duration, runs):
    rng = seeded("law", users, think)
    for _ in range(0, runs, 100):
        model = {"users": users, "service": tk.exponential(1), "think": tk.exponential(think)}
        events = tk.simulate.closed_loop(**model, duration=duration, runs=min(runs, 100), rng=rng)
        yield from (tk.law.check(run) for _, run in events.groupby("run"))


def row(users, think, duration=20_000, runs=1000):
    x = exact_throughput(users, 1, think)
    r, (c_r, c_x, gain) = users / x - think, EXACT[users, think]
    laws = list(checks(users, think, duration, runs))
    direct, best = (
        np.array([getattr(law, name).value for law in laws]) for name in ("direct_throughput", "throughput")
    )
    responses = np.array([law.direct_response_time.value for law in laws])

    def off(value, truth, allowed):
        return marked(f"{100 * (value / truth - 1):+.2f}", abs(value / truth - 1) > allowed)

    def covered(name, truth):
        return share([getattr(law, name).low <= truth <= getattr(law, name).high for law in laws], lambda s: s < 0.92)

    return {
        "m, z": f"{users}, {think}",
        "x off": off(direct.mean(), x, 0.01),
        "r off": off(responses.mean(), r, 0.01),
        "c_R off": off(responses.std() / r * duration**0.5, c_r, 0.08),
        "c_X off": off(direct.std() / x * duration**0.5, c_x, 0.08),
        "gain for x (theory)": f"{np.mean((direct - x) ** 2) / np.mean((best - x) ** 2):.2f} ({gain})",
        "x covered": covered("throughput", x),
        "r covered": covered("response_time", r),
        "right verdict": share([law.more_efficient == "throughput" for law in laws]),
        "false alarms": share([not law.holds for law in laws], lambda s: s > 0.02),
    }


def study():
    return {"law": in_parallel(row, list(EXACT), "Response time law")}


def weibull(mean):
    return stats.weibull_min(0.5, scale=mean / 2)


SETTINGS = {
    "base": {},
    "constant service": {"service": 1},
    "Weibull service": {"service": weibull(1)},
    "constant think": {"think": 10},
    "Weibull think": {"think": weibull(10)},
    **{f"m = {m}": {"users": m} for m in (5, 15)},
    **{f"z = {z}": {"think": tk.exponential(z)} for z in (5, 15)},
    **{policy.upper(): {"policy": policy} for policy in ("fcfs", "lcfs", "las", "srpt")},
    **{f"{p.upper()}, Weibull service": {"policy": p, "service": weibull(1)} for p in ("fcfs", "lcfs", "las", "srpt")},
}


def paper_row(setting):
    model = {"users": 10, "service": tk.exponential(1), "think": tk.exponential(10)} | SETTINGS[setting]
    result = tk.simulate.study(**model, duration=10_000, rng=seeded("paper", setting))
    at_1000 = result.table.loc[1000]
    return {
        "setting": setting,
        "x": f"{result.throughput:.3f}",
        "r": f"{result.response_time:.3f}",
        "c_R": f"{result.c_r:.2f}",
        "c_X": f"{result.c_x:.2f}",
        "sharper": result.more_efficient.replace("_", " "),
        "bias / error of r, t = 1,000": f"{at_1000['response_time_bias'] / at_1000['response_time_error']:+.2f}",
    }


def paper():
    return {"law paper": in_parallel(paper_row, [(setting,) for setting in SETTINGS], "The paper's settings")}
