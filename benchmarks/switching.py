"""Table II of Giorgis et al. (2012) on real animals, split by record as in the paper, and by animal."""

from beatfold.analysis.core.settings import AnalysisSettings, Method, Species
from beatfold.learning import tables
from beatfold.learning.calibrating import calibrate
from beatfold.learning.labels import read_cohort
from beatfold.learning.switching import FIXED, OWN_ONSETS, PAPER_SCHEME, gain
from beatfold.terminal import markdown
from benchmarks.datasets import data_folder, held_out_networks

SETS = (("pigs",), ("dogs",), ("pigs", "dogs"))
METHODS = (Method.ROBUST, Method.PAPER)

HEADER = (
    *("Set", "Method", "Accepted", "Split", "No switching", "S1 contrast, 4", "Gain", "p", "Corrected p"),
    *("Missed", "Own onsets", "Uncalibrated", "Heart rate alone"),
)


def main() -> None:
    rows, details = [], []
    for method in METHODS:
        for names in SETS if method is Method.ROBUST else SETS[-1:]:
            species = Species.DOG if names == ("dogs",) else Species.PIG
            cohort = read_cohort([data_folder() / name for name in names])
            result = calibrate(
                cohort, AnalysisSettings(method=method, species=species), networks_for=held_out_networks
            )

            title = " and ".join(f"`{name}`" for name in names)
            for split, each in result.results.items():
                fixed, switched = each.schemes[FIXED], each.schemes[PAPER_SCHEME]
                rows.append(
                    (
                        *(title, method, f"{len(result.examples)} of {result.referenced}", split),
                        *(tables.spread(trials.test_errors_ms) for trials in (fixed, switched)),
                        *tables.gain_cells(gain(fixed, switched)),
                        tables.percent(fixed.missed_share),
                        *(
                            f"{trials.test_error_ms:.1f}"
                            for trials in (each.schemes[OWN_ONSETS], each.uncalibrated, each.from_heart_rate)
                        ),
                    )
                )
                if method is Method.ROBUST and names == SETS[-1]:
                    details.append(f"Every scheme on {title}, by {split}:\n\n{tables.switching_table(each)}")

    print("Mean absolute test error in ms:", markdown(HEADER, rows), *details, sep="\n\n")


if __name__ == "__main__":
    main()
