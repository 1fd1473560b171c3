"""Test a black box: a queue in plain Python, with loops and branches and no derivatives.

Each observation is the time that the day's fifth customer spends in a shop with one server.
Customers of one day wait on each other, but the days are independent, as the test needs.
"""

import cgof


def shop(name, service_time):
    def one_day(params, rng):
        stay = 0.0
        for _ in range(5):
            wait = max(0.0, stay - rng.exponential(params["gap"]))
            stay = wait + service_time(params["service"], rng)
        return stay

    return cgof.Model(
        init={"service": 1.0},
        fixed={"gap": 3.0},  # Arrivals were counted at the door.
        bounds={"service": (0, None)},
        # All randomness must come from `rng`: the fit replays it at each trial of the parameters.
        sample=lambda params, rng, n: [one_day(params, rng) for _ in range(n)],
        name=name,
    )


steady = shop("SteadyServer", lambda mean, rng: mean * rng.uniform(0.5, 1.5))
erratic = shop("ErraticServer", lambda mean, rng: mean * rng.exponential())
data = steady.sample({"service": 2.0}, rng=0, n=200)
print("The data is from a steady server who takes 2 minutes, with a customer every 3 minutes.")

for model in steady, erratic:
    result = cgof.mmd_test(data, model, bootstrap="corrected", rng=1)
    print(f"\n{result}")
