"""One LightningModule for each method, on one small base."""
