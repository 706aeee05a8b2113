"""Where results live: files behind URLs, the exchange between stages, markers and snapshots."""
