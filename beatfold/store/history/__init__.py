"""Each animal's history, kept up to date as its recordings are analysed."""
