"""From settings to a trained LightningModule, with no files and no Hydra."""
