"""Compare estimate_error with the true error in 40 real cases, as their ratio."""

from collections import defaultdict

from common import erase, parser_with_data, peer_cases, print_header, print_row, rms

from napari_qwp import estimate_error, inpaint

FACTOR = 1.5


def main():
    """Print each ratio, and how many are near 1."""
    data = parser_with_data(__doc__).parse_args().data
    ratios = defaultdict(dict)
    for plane, mask, clean, missing, _ in peer_cases(data):
        damaged = erase(clean, missing)
        true = rms(inpaint(damaged, missing), clean, missing)
        ratios[plane][mask] = estimate_error(damaged, missing) / true
    print_header("Plane", *ratios[plane])
    for plane, row in ratios.items():
        print_row(plane, *(f"{ratio:.2f}" for ratio in row.values()))
    near = [1 / FACTOR <= r <= FACTOR for row in ratios.values() for r in row.values()]
    print(f"\n{sum(near)} of {len(near)} within a factor of {FACTOR}")


if __name__ == "__main__":
    main()
