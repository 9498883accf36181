"""The referee: the equations of docs/method.md, slow, literal and dense. Km and hours."""

from math import exp, hypot, inf

import numpy as np
from scipy.optimize import linprog


def fare(km, hours, tariff):
    total = tariff.base + tariff.per_minute * 60 * hours
    ends = [start for start, _ in tariff.steps[1:]] + [inf]
    for (start, price), end in zip(tariff.steps, ends, strict=False):
        total += price * max(min(km, end) - start, 0)
    return total


def fastest_paths(network):
    """Floyd and Warshall's: the time, the length and the first node of each fastest path."""
    n = network.node_count
    time, km, towards = np.full((n, n), inf), np.zeros((n, n)), np.zeros((n, n), int)
    np.fill_diagonal(time, 0)
    time[network.tail, network.head] = network.time_s / 3600
    km[network.tail, network.head] = network.length_m / 1000
    towards[network.tail, network.head] = network.head
    for via in range(n):
        for i in range(n):
            for j in range(n):
                if time[i, via] + time[via, j] < time[i, j]:
                    time[i, j], km[i, j] = time[i, via] + time[via, j], km[i, via] + km[via, j]
                    towards[i, j] = towards[i, via]
    return time, km, towards


class Dense:
    def __init__(self, case, interval=0):
        network, estimates = case.network, case.estimates
        n, links, xy = network.node_count, len(network.head), network.xy / 1000
        demand, rivals = estimates.pickups_per_hour[interval], estimates.vacant_per_km2[interval]
        zone, od = estimates.zone_of, estimates.od[interval].toarray()
        self.tail, self.alpha = network.tail, 60 * case.tariff.cost_per_minute
        self.T, km, self.towards = fastest_paths(network)

        self.goes, self.F = np.zeros((n, n)), np.zeros((n, n))
        for h in range(n):
            for k in range(n):
                self.F[h, k] = fare(km[h, k], self.T[h, k], case.tariff)
                if k != h:
                    others = (zone == zone[k]).sum() - (zone[k] == zone[h])
                    self.goes[h, k] = od[zone[h], zone[k]] / others

        self.p, self.P = np.zeros((links, n)), np.zeros((links, n))
        self.t, self.r = np.zeros(links), np.zeros(links)
        for a, (i, j) in enumerate(zip(network.tail, network.head, strict=True)):
            tau, radius = network.time_s[a] / 3600, case.radii[interval, j] / 1000
            near = [h for h in range(n) if hypot(*(xy[h] - xy[j])) <= radius]
            total = sum(demand[h] for h in near)
            for h in near if total else []:
                distance = abs((xy[i] + xy[j]) / 2 - xy[h]).sum()
                first, appears = demand[h] / total, 1 - exp(-total * tau)
                self.p[a, h] = first * appears * exp(-2 * rivals[h] * distance**2)
            self.P[a] = self.p[a] @ self.goes
            self.P[a, j] += 1 - self.p[a].sum()
            self.t[a] = tau + self.p[a] @ (self.T[j] + (self.goes * self.T).sum(axis=1))
            self.r[a] = self.p[a] @ (self.goes * self.F).sum(axis=1) - self.alpha * self.t[a]

    def discounted(self, discount):
        """V, and the worth of each link."""
        values = np.zeros(self.P.shape[1])
        for _ in range(1000):
            worth = self.r + discount * self.P @ values
            values = np.array([worth[self.tail == i].max() for i in range(len(values))])
        return values, worth

    def best_hourly_profit(self):
        """Choose how often each link is taken in an hour, with every node left as it is reached."""
        nodes = self.P.shape[1]
        balance = np.eye(nodes)[self.tail].T - self.P.T
        result = linprog(-self.r, A_eq=np.vstack([balance, self.t]), b_eq=[*[0] * nodes, 1])
        return -result.fun

    def hourly_profit_of(self, links):
        """From each start, in the long run."""
        limit = (np.eye(len(links)) + self.P[links]) / 2
        for _ in range(60):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return limit @ self.r[links] / (limit @ self.t[links])
