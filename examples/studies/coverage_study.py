"""Coverage of the default 95% intervals in the paper's simulation."""

from paper_estimators import SCENARIOS, THRESHOLD
from paper_study import study
from runner import parser_for, print_table


def main() -> None:
    parser = parser_for(__doc__, datasets=2000)
    parser.set_defaults(reps=0)
    results = study(parser.parse_args(), [1000], ["AIPW-CPM"], ["sandwich"])
    table = results["coverage"].droplevel([0, 1, 2]).unstack().loc[SCENARIOS[:3]]
    print_table(table.rename(columns=lambda x: f"{'PTE' if x == THRESHOLD else 'QTE'}({x})"))
    print(f"Least {table.min(axis=None):.2f}, mean {table.mean(axis=None):.2f}.")


if __name__ == "__main__":
    main()
