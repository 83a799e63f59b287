import re

import numpy as np
import pandas as pd


def text_of_card(bank):
    assert bank("model", "card", "m@1").status == 0
    return " ".join(re.sub("<[^>]+>", " ", (bank.folder / "reports/models/m@1.html").read_text()).split())


def test_the_card_says_where_the_book_is_unlike_the_defaults(bank):
    bank.history(
        200, size=np.arange(200) + 1.0, region=["north", "south"] * 100, desk=["a", "a", "b", "b"] * 50
    )
    bank.train("size,region,desk")
    assert "No published night has been compared yet" in text_of_card(bank)
    bank.approve_a_constant()
    # Sizes are as in the defaults, a quarter of the loans are in a new region, and banks are not modelled.
    loans = pd.DataFrame({"size": np.arange(200) + 1, "region": ["north", "south", "South", "west"] * 50})
    book = pd.concat(
        [loans.assign(exposure_class="corporate"), loans.assign(exposure_class="institution", size=999)]
    )
    bank.feed("exposures", book.assign(exposure_id=range(400), ead=1000))
    bank.night("2026-09-30")
    card = text_of_card(bank)
    assert "They differ from it in region. The defaults are held against 200 exposures of 2026-09-30" in card
    assert re.search(r"size green 0.000 0.0% region red [\d.]+ 25.0%", card)
    assert "That book has no desk" in card
