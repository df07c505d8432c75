"""Application models in physical units, written in Pyomo. Their data is made up, from fixed seeds."""

import numpy as np
import pyomo.environ as pyo
import scipy.integrate


def _mesh_edges(side):
    """The edges of a square grid of nodes."""
    nodes = np.arange(side * side).reshape(side, side)
    ends = [(nodes[:, :-1], nodes[:, 1:]), (nodes[:-1], nodes[1:])]
    return [
        edge for start, end in ends for edge in zip(start.ravel().tolist(), end.ravel().tolist(), strict=True)
    ]


def water_network(side=20):
    """Pumps at the corners feed a grid of pipes at the least power. Pressure is in Pa, and flow in m^3/s."""
    rng, model, edges = np.random.default_rng(1), pyo.ConcreteModel(), _mesh_edges(side)
    nodes, pumps = range(side * side), (0, side - 1, side * (side - 1), side * side - 1)
    demand, resistance = rng.uniform(1e-4, 1e-3, len(nodes)), rng.uniform(1e7, 1e8, len(edges))
    model.pressure = pyo.Var(nodes, bounds=(2e5, 1.6e6), initialize=4e5)
    model.flow = pyo.Var(edges, initialize=0.0)
    model.supply = pyo.Var(pumps, bounds=(0, 0.1), initialize=0.01)
    model.rows, inflow = pyo.ConstraintList(), [model.supply[n] if n in pumps else 0 for n in nodes]
    for (a, b), r in zip(edges, resistance, strict=True):
        flow = model.flow[a, b]
        model.rows.add(model.pressure[a] - model.pressure[b] == r * flow * pyo.sqrt(flow**2 + 1e-8))
        inflow[a], inflow[b] = inflow[a] - flow, inflow[b] + flow
    for n in nodes:
        model.rows.add(inflow[n] == demand[n])
    model.power = pyo.Objective(expr=sum(model.supply[n] * (model.pressure[n] - 1e5) / 0.75 for n in pumps))
    return model


def power_flow(side=30):
    """AC optimal power flow on a grid, in polar form and per unit, with a generator at every seventh bus."""
    rng, model, edges = np.random.default_rng(2), pyo.ConcreteModel(), _mesh_edges(side)
    buses, plants = range(side * side), range(0, side * side, 7)
    model.voltage = pyo.Var(buses, bounds=(0.94, 1.06), initialize=1.0)
    model.angle = pyo.Var(buses, initialize=0.0)
    model.real = pyo.Var(plants, bounds=(0, 4), initialize=1.0)
    model.reactive = pyo.Var(plants, bounds=(-2, 2), initialize=0.0)
    model.angle[0].fix(0.0)
    model.rows, load = pyo.ConstraintList(), rng.uniform(0.1, 0.5, len(buses))
    active = [(model.real[b] if b in plants else 0) - load[b] for b in buses]
    reactive = [(model.reactive[b] if b in plants else 0) - 0.3 * load[b] for b in buses]
    for edge in edges:
        admittance = 1 / complex(rng.uniform(0.005, 0.02), rng.uniform(0.03, 0.1))
        g, s = admittance.real, admittance.imag
        for a, b in (edge, edge[::-1]):
            own, both = model.voltage[a] ** 2, model.voltage[a] * model.voltage[b]
            cos, sin = pyo.cos(model.angle[a] - model.angle[b]), pyo.sin(model.angle[a] - model.angle[b])
            p, q = g * own - both * (g * cos + s * sin), -s * own - both * (g * sin - s * cos)
            active[a], reactive[a] = active[a] - p, reactive[a] - q
        model.rows.add(p**2 + q**2 <= 1.0)
    for balance in (*active, *reactive):
        model.rows.add(balance == 0)
    costs = (
        rng.uniform(100, 500) * model.real[b] ** 2 + rng.uniform(1e3, 4e3) * model.real[b] for b in plants
    )
    model.cost = pyo.Objective(expr=sum(costs))
    return model


def batch_reactor(steps=2000, seconds=3600.0):
    """The temperatures, in K, that make the most of B in A -> B -> C. Concentrations are in mol/m^3."""
    model, times, h = pyo.ConcreteModel(), range(steps + 1), seconds / steps
    model.a = pyo.Var(times, bounds=(0, None), initialize=1000.0)
    model.b = pyo.Var(times, bounds=(0, None), initialize=0.0)
    model.temperature = pyo.Var(times, bounds=(298, 398), initialize=340.0)
    model.a[0].fix(1000.0)
    model.b[0].fix(0.0)
    model.rows = pyo.ConstraintList()
    first = [1.1e-3 * pyo.exp(-2500 / model.temperature[t]) * model.a[t] ** 2 for t in times]
    second = [170 * pyo.exp(-5000 / model.temperature[t]) * model.b[t] for t in times]
    for t in range(steps):
        made, lost = h * (first[t] + first[t + 1]) / 2, h * (second[t] + second[t + 1]) / 2
        model.rows.add(model.a[t + 1] == model.a[t] - made)
        model.rows.add(model.b[t + 1] == model.b[t] + made - lost)
        model.rows.add(pyo.inequality(-0.5 * h, model.temperature[t + 1] - model.temperature[t], 0.5 * h))
    model.product = pyo.Objective(expr=-model.b[steps])
    return model


def epidemic_fit(days=200, per_day=10, people=1e6):
    """Weekly infection rates and a recovery rate, fitted to noisy daily counts of the infected."""
    rng, model, h = np.random.default_rng(3), pyo.ConcreteModel(), 1 / per_day

    def change(day, state):
        infected = (0.2 + 0.05 * np.cos(day // 7 / 3)) * state[0] * state[1] / people
        return -infected, infected - 0.1 * state[1]

    truth = scipy.integrate.solve_ivp(
        change, (0, days), (people, 100), t_eval=range(days + 1), max_step=0.2
    ).y
    counts, times = truth[1] * rng.lognormal(0, 0.05, days + 1), range(days * per_day + 1)
    model.healthy = pyo.Var(times, bounds=(0, people), initialize=people / 2)
    model.sick = pyo.Var(times, bounds=(1, people), initialize=lambda _, t: counts[t // per_day])
    model.infection = pyo.Var(range(days // 7 + 1), bounds=(0, 2), initialize=0.5)
    model.recovery = pyo.Var(bounds=(0.05, 1), initialize=0.3)
    model.healthy[0].fix(people)
    model.rows = pyo.ConstraintList()
    for t in times[1:]:
        infected = h * model.infection[t // (7 * per_day)] * model.healthy[t] * model.sick[t] / people
        model.rows.add(model.healthy[t] == model.healthy[t - 1] - infected)
        model.rows.add(model.sick[t] == model.sick[t - 1] + infected - h * model.recovery * model.sick[t])
    model.misfit = pyo.Objective(
        expr=sum((model.sick[d * per_day] / n - 1) ** 2 for d, n in enumerate(counts))
    )
    return model


def radiating_plate(side=120):
    """The heating, in W/m^2, that holds a conducting and radiating plate near 600 K. Its edge is at 300 K."""
    model, h, inner = pyo.ConcreteModel(), 1 / (side + 1), range(1, side + 1)
    model.temperature = pyo.Var(inner, inner, bounds=(None, 610), initialize=300.0)
    model.heating = pyo.Var(inner, inner, bounds=(0, 5e4), initialize=0.0)
    model.rows = pyo.ConstraintList()
    temperatures = dict(model.temperature.items())
    for (i, j), here in temperatures.items():
        around = ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1))
        total = sum(temperatures.get(place, 300) for place in around)
        model.rows.add(0.5 * (4 * here - total) / h**2 + 5.67e-8 * (here**4 - 300**4) == model.heating[i, j])
    misses = ((model.temperature[at] - 600) ** 2 + 1e-6 * model.heating[at] ** 2 for at in model.heating)
    model.cost = pyo.Objective(expr=h**2 * sum(misses))
    return model


def portfolio(assets=300, dollars=1e7):
    """The holdings of the best return under a limit on the variance, with a dense covariance matrix."""
    rng, model, all_assets = np.random.default_rng(4), pyo.ConcreteModel(), range(assets)
    history = rng.normal(size=(2 * assets, 5)) @ rng.normal(0.03, 0.05, (5, assets))
    covariance = np.cov(history + rng.normal(0, 0.1, history.shape), rowvar=False).tolist()
    held = model.held = pyo.Var(all_assets, bounds=(0, 0.05 * dollars), initialize=dollars / assets)
    variance = sum(covariance[i][j] * held[i] * held[j] for i in all_assets for j in all_assets)
    model.risk = pyo.Constraint(expr=variance <= (0.03 * dollars) ** 2)
    model.budget = pyo.Constraint(expr=sum(held.values()) == dollars)
    model.loss = pyo.Objective(expr=-sum(rng.uniform(0.02, 0.12) * held[i] for i in all_assets))
    return model


def flowsheet(trays=60):
    """The most profitable operation of a reactor, a distillation column and a recycle, from a flat start.

    A stirred tank turns A into the product B, and B into the waste C. The column returns the light A,
    less a purge. Flows are in mol/s, temperatures in K, pressures in Pa, and duties in W.
    """
    model, parts, stages, fed = pyo.ConcreteModel(), range(3), range(trays + 1), trays // 2
    boiling, latent, formation = (353.0, 372.0, 405.0), (3.1e4, 3.3e4, 3.7e4), (0.0, -9e3, -2.1e4)
    fresh, gas_constant, heat_capacity = (25.0, 0.0, 0.0), 8.314, 150.0
    # Stage 0 is the total condenser, and the last is the reboiler. `liquid` flows down, and `vapour` up.
    x = model.x = pyo.Var(stages, parts, bounds=(0, 1), initialize=1 / 3)
    heat = model.temperature = pyo.Var(stages, bounds=(300, 450), initialize=370.0)
    liquid = model.liquid = pyo.Var(stages, bounds=(0, 500), initialize=50.0)
    vapour = model.vapour = pyo.Var(stages[1:], bounds=(0, 500), initialize=50.0)
    tank = model.tank = pyo.Var(parts, bounds=(0, 1), initialize=1 / 3)
    model.tank_temperature = pyo.Var(bounds=(330, 420), initialize=360.0)
    model.volume = pyo.Var(bounds=(0.1, 40), initialize=5.0)
    model.feed, model.distillate = (pyo.Var(bounds=(0, 200), initialize=25.0) for _ in range(2))
    model.purged = pyo.Var(bounds=(0.01, 1), initialize=0.1)
    model.boiling_duty, model.heating_duty = (pyo.Var(bounds=(0, 2e7), initialize=1e6) for _ in range(2))
    model.cooling_duty = pyo.Var(bounds=(0, 2e7), initialize=1e6)
    rows = model.rows = pyo.ConstraintList()

    def y(stage, part):  # Raoult's law, with the vapour pressure of Clausius and Clapeyron.
        saturated = 101325 * pyo.exp(latent[part] / gas_constant * (1 / boiling[part] - 1 / heat[stage]))
        return x[stage, part] * saturated / (1.2e5 + 500 * stage)

    def enthalpy(fractions, temperature):
        return sum(fractions[i] * formation[i] for i in parts) + heat_capacity * (temperature - 298)

    def down(stage):  # The flows of each part, and then of enthalpy.
        fractions = [x[stage, i] for i in parts]
        return [liquid[stage] * one for one in (*fractions, enthalpy(fractions, heat[stage]))]

    def up(stage):
        fractions = [y(stage, i) for i in parts]
        energy = enthalpy(fractions, heat[stage]) + sum(fractions[i] * latent[i] for i in parts)
        return [vapour[stage] * one for one in (*fractions, energy)]

    held, coldness = 9e3 * model.volume, 1 / model.tank_temperature - 1 / 370
    first, second = (
        held * 4e-4 * pyo.exp(-7e3 * coldness) * tank[0],
        held * 3e-5 * pyo.exp(-1e4 * coldness) * tank[1],
    )
    top, recycle = [x[0, i] for i in parts], (1 - model.purged) * model.distillate
    outlet = [model.feed * one for one in (*tank.values(), enthalpy(tank, model.tank_temperature))]
    for i, made in enumerate((-first, first - second, second)):
        rows.add(fresh[i] + recycle * top[i] + made == outlet[i])
    rows.add(sum(tank.values()) == 1)
    rows.add(recycle * enthalpy(top, heat[0]) + model.heating_duty - model.cooling_duty == outlet[3])
    for i in parts:
        rows.add(top[i] == y(1, i))
    rows.add(vapour[1] == liquid[0] + model.distillate)
    for stage in stages:
        rows.add(sum(y(stage, i) for i in parts) == 1)
    for stage in stages[1:]:
        rows.add(sum(x[stage, i] for i in parts) == 1)
        below = up(stage + 1) if stage < trays else (0, 0, 0, model.boiling_duty)
        side = outlet if stage == fed else (0, 0, 0, 0)
        for flows in zip(down(stage - 1), below, side, down(stage), up(stage), strict=True):
            rows.add(sum(flows[:3]) == sum(flows[3:]))
    rows.add(x[trays, 1] >= 0.93)
    utilities = 3e-8 * (model.boiling_duty + model.heating_duty) + 3e-9 * model.cooling_duty
    model.loss = pyo.Objective(expr=3600 * (utilities + 2e-3 * model.volume - 0.03 * down(trays)[1]))
    return model


MODELS = (flowsheet, water_network, power_flow, batch_reactor, epidemic_fit, radiating_plate, portfolio)
