"""Score 40 real cases, as the lead in dB over the best of four peers in each."""

from collections import defaultdict

import numpy as np
from common import (
    erase,
    hole_psnr,
    parser_with_data,
    peer_cases,
    print_header,
    print_row,
)

from napari_qwp import inpaint
from napari_qwp.settings import QUALITIES


def main():
    """Print a row for each quality, then every case at the default one."""
    parser = parser_with_data(__doc__)
    parser.add_argument(
        "--qualities", nargs="+", choices=QUALITIES, default=QUALITIES[:3]
    )
    arguments = parser.parse_args()
    details = defaultdict(dict)
    print_header(
        "Quality", "PSNR", "Mean lead", "Median lead", "Ahead in", "Worst case"
    )
    for quality in arguments.qualities:
        scores, leads = [], []
        for plane, mask, clean, missing, peer in peer_cases(arguments.data):
            result = inpaint(erase(clean, missing), missing, quality=quality)
            scores.append(hole_psnr(result, clean, missing))
            leads.append(scores[-1] - peer)
            if quality == "balanced":
                details[plane][mask] = f"{scores[-1]:.2f} ({leads[-1]:+.2f})"
        print_row(
            quality,
            f"{np.mean(scores):.2f}",
            f"{np.mean(leads):+.2f}",
            f"{np.median(leads):+.2f}",
            f"{np.sum(np.array(leads) > 0)} of {len(leads)}",
            f"{min(leads):+.2f}",
        )
    if details:
        print_header("Plane", *next(iter(details.values())))
    for plane, row in details.items():
        print_row(plane, *row.values())


if __name__ == "__main__":
    main()
