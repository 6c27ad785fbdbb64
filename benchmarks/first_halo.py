"""A whole program, timed from outside: import a reader, open the run, and load the gas of halo 0."""

import sys
import warnings


def main(reader: str, run: str) -> float:
    if reader == "simlab":
        import simlab

        masses = simlab.open(run).snapshot(99).halo(0).particles("gas", ["Masses"])["Masses"].values
    elif reader == "scida":
        import scida

        snapshot = scida.load(f"{run}/output/snapdir_099", units=False)
        masses = snapshot.return_data(haloID=0)["PartType0"]["Masses"].compute()
    elif reader == "pynbody":
        import pynbody

        masses = pynbody.load(f"{run}/output/snapdir_099/snap_099").halos()[0].gas["mass"]
    else:
        __import__(reader)
        return 0.0
    return float(masses.sum(dtype="f8"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(main(*sys.argv[1:]))
