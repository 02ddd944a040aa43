"""Make one node of push-sum a straggler, and plot the error against simulated time

Node 0 is awake with some chance in each round, and a round lasts 0.1 s. The other nodes are always
awake. Shares wait for node 0 while it sleeps, so none is lost: the average is exact, but late.
"""

import simnet


def study() -> simnet.Sweep:
    return simnet.sweep(
        "ring:5",
        protocol="push-sum",
        vary={"wake": [{0: 1.0}, {0: 0.3}, {0: 0.1}]},
        period=0.1,
        metrics=["time"],
        graphs=1,
        trials=15,
        rounds=120,
        sample_every=1,
        workers=1,
    )


def main() -> None:
    study().plot(x="time", xscale="linear").savefig("straggler.png")
    print("Wrote straggler.png")


if __name__ == "__main__":
    main()
