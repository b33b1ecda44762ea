"""Why a price is what it is: what `flexmarket explain` does."""
