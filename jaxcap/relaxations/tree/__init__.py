"""jaxcap's own lower bound. docs/proofs.md has the argument, under the names used here."""
