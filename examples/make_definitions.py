"""Rebuild definitions.parquet: install wordllama and Debian's wordnet-base, then run this file."""

from pathlib import Path

import numpy as np
import pandas as pd
import wordllama

# Some of WordNet's files of nouns, by their numbers.
TOPICS = {5: "animal", 8: "body", 13: "food", 15: "location", 20: "plant", 21: "possession"}
ROWS_OF_EACH = 500

if __name__ == "__main__":
    lines = Path("/usr/share/wordnet/data.noun").read_text().splitlines()
    entries = [line for line in lines if not line.startswith(" ")]
    rows = pd.DataFrame(
        [(int(e[:8]), TOPICS.get(int(e[9:11])), e.partition("| ")[2].strip()) for e in entries],
        columns=["id", "topic", "text"],
    )
    rows = rows.groupby("topic").sample(ROWS_OF_EACH, random_state=0).sort_values("id")
    folder = Path(wordllama.__file__).parent
    model = wordllama.WordLlama.load(cache_dir=folder, disable_download=True, trunc_dim=64)
    # Two decimals are enough, and keep the file small.
    vectors = np.round(model.embed(rows["text"].tolist(), norm=True), 2)
    rows.assign(embedding=list(vectors)).to_parquet(
        Path(__file__).with_name("definitions.parquet"), index=False, compression="gzip"
    )
