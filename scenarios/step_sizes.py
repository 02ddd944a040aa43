"""Compare step sizes on the paper's case: too small stalls, too large is noisy"""

from statistics import median

import simnet


def main() -> None:
    print("alpha_scale  median MSE of 9 trials after 2,000 rounds")
    for scale in (0.02, 0.2, 1, 5):
        results = [
            simnet.run("paper", rounds=2000, trial=trial, parameters={"alpha_scale": scale})
            for trial in range(9)
        ]
        print(f"{scale:>11}  {median(result.trajectory.mse[-1] for result in results):.1e}")


if __name__ == "__main__":
    main()
