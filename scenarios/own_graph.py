"""Run both algorithms on a NetworkX graph of your own, and read the weights they find"""

import networkx as nx

import simnet


def main() -> None:
    graph = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "c")])

    balanced = simnet.run(graph, protocol="balance", tolerance=1e-3, rounds=10_000)
    print(f"Imbalance {balanced.imbalance:g} after {balanced.rounds} rounds, with these weights:")
    for (source, target), weight in balanced.weights.items():
        print(f"  {source} -> {target}  {weight:g}")

    values = {"a": 0.2, "b": 0.9, "c": 0.4, "d": 0.1}
    result = simnet.run(graph, values=values, range=(0, 1), rounds=5000, seed=1)
    print(f"The average is {result.average:.4f}, and the nodes estimate:")
    for node, estimate in result.estimates.items():
        print(f"  {node}  {estimate:.4f}")


if __name__ == "__main__":
    main()
