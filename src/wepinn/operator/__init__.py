"""One network for all initial data of a scalar law: its rays, its hops and its training."""
